PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt --editable
INPUTS := pyproject.toml constraints.txt core/graph/_sums.c connectors/kafka/_records.c
QUICK := tests/core tests/connectors $(addprefix tests/monitor/,stream detection rules offline test_api.py test_true_figures.py)

.PHONY: demo test quick check tools kafka flink bench docs

demo: .venv/.installed
	@mkdir -p build
	$(BIN)/edgetide demo --report build/demo.html

test: .venv/.installed-test
	$(BIN)/pytest --numprocesses 4 --dist loadgroup

# The mathematics, the connectors and the monitor's parts, without the services and the long replays.
quick: .venv/.installed-test
	$(BIN)/pytest --numprocesses 2 --dist loadgroup -m "not programs" $(QUICK)

# mypy and import-linter need the three folders under their installed name.
check: .venv/.installed-check
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@mkdir -p build/view/edgetide
	@for part in core connectors monitor; do ln -sfn ../../../$$part build/view/edgetide/$$part; done
	MYPYPATH=build/view $(BIN)/mypy --strict -p edgetide
	PYTHONPATH=build/view $(BIN)/lint-imports --no-cache

# What `make test` and `make check` need, in one install and not two.
tools: | $(BIN)/pip
	$(INSTALL) '.[test,check]'
	@touch .venv/.installed-test .venv/.installed-check

kafka:
	@exec $(PYTHON) deploy/broker/broker.py

# A broker, the Flink job that sums its events, and a monitor of the sums. FLAGS are those of deploy/flink/flink.py.
flink: .venv/.installed
	@exec $(BIN)/python -m deploy.flink.flink $(FLAGS)

bench: .venv/.installed-bench
	$(BIN)/python -m benchmarks $(ONLY)

docs: .venv/.installed
	$(BIN)/python docs/reference.py

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Edgetide needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: $(INPUTS) | $(BIN)/pip
	$(INSTALL) .
	@touch $@

.venv/.installed-%: $(INPUTS) | $(BIN)/pip
	$(INSTALL) '.[$*]'
	@touch $@
