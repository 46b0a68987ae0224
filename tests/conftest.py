import gc
import logging
import os
import shlex
import sys
from pathlib import Path
from types import SimpleNamespace

# Threads that spin while they wait take the cores from other tests. The libraries read these when they are imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_WAIT_POLICY", "passive")

import pytest
from hypothesis import HealthCheck, settings

from deploy.broker.broker import Broker
from edgetide.core.graph.compiled import AVAILABLE
from edgetide.monitor.commands.main import main
from tests import forking, warmed
from tests.services import EDGETIDE, Cluster, Processes, Webhook, json_service, need
from tests.sharing import Shared

pytest_plugins = ["tests.interrupts"]
PROGRAMS = {"cluster", "may_fork"}  # the fixtures of tests that start other programs

settings.register_profile(
    "seeded", derandomize=True, max_examples=150, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--fresh", action="store_true", help="start every monitor in a new interpreter, which is slower")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """In a parallel run the tests that start programs go first. They are the longest, and would leave a core idle."""
    for item in items:
        if PROGRAMS.intersection(item.fixturenames):
            item.add_marker("programs")
    if hasattr(config, "workerinput"):
        items.sort(key=lambda item: (item.path.name != "test_promises.py", not item.get_closest_marker("programs")))


def pytest_collection_finish():
    """Collect garbage as seldom as the command does, and never walk the libraries and the tests themselves."""
    gc.freeze()
    gc.set_threshold(200_000)


def pytest_unconfigure():
    forking.stop()


@pytest.fixture(autouse=True)
def _no_settings_from_outside(monkeypatch, request):
    for name in [name for name in os.environ if name.startswith("EDGETIDE_") and name != "EDGETIDE_DATA"]:
        monkeypatch.delenv(name)
    if not request.node.get_closest_marker("advised"):  # a test of something else must not depend on the advice
        monkeypatch.setenv("EDGETIDE_DEFAULT_AUTO", "false")


@pytest.fixture(autouse=True)
def _no_log_handler_left_behind():
    """`run` in this process logs to the test's own standard error, which is closed afterwards."""
    yield
    for handler in [each for each in logging.root.handlers if type(each) is logging.StreamHandler]:
        logging.root.removeHandler(handler)


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("EDGETIDE_DATA"):
        pytest.skip("EDGETIDE_DATA does not name a folder of public data sets")
    return Path(os.environ["EDGETIDE_DATA"])


@pytest.fixture(scope="session")
def shared(pytestconfig, tmp_path_factory):
    own = tmp_path_factory.getbasetemp()
    return Shared(own.parent if hasattr(pytestconfig, "workerinput") else own)


@pytest.fixture(scope="session", autouse=True)
def _warmed_networks(shared):
    warmed.shared = shared


@pytest.fixture(scope="session")
def cluster(shared, tmp_path_factory):
    """The broker of the whole run. Other tests are using it, so one that stops a broker must have its own."""
    need("java", "mvn")
    with shared.server("kafka", lambda: Broker(tmp_path_factory.mktemp("kafka"))) as address:
        yield Cluster(SimpleNamespace(address=address))


@pytest.fixture(scope="session")
def compiled():
    if not AVAILABLE:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs an install that had a C compiler")


@pytest.fixture(scope="session")
def may_fork(pytestconfig):
    return forking.IS_SAFE and not pytestconfig.getoption("fresh")


@pytest.fixture
def processes(tmp_path, may_fork):
    with Processes(tmp_path, may_fork) as started:
        yield started


@pytest.fixture
def edgetide_on_path(may_fork, tmp_path_factory, monkeypatch):
    """Let a shell find the `edgetide` command, which starts the quick way if it may."""
    words = forking.relay(forking.server().address) if may_fork else EDGETIDE
    command = tmp_path_factory.mktemp("bin") / "edgetide"
    command.write_text(f'#!/bin/sh\nexec {shlex.join(words)} "$@"\n')
    command.chmod(0o755)
    monkeypatch.setenv(
        "PATH", os.pathsep.join([str(command.parent), str(Path(sys.executable).parent), os.environ["PATH"]])
    )


@pytest.fixture
def webhook():
    with json_service(receiver := Webhook()) as receiver.url:
        yield receiver


@pytest.fixture
def edgetide(capsys):
    """Run a command in this process, check its exit status, and return all that it printed."""

    def run(*words, status=0):
        code = main(list(map(str, words)))
        printed = "".join(capsys.readouterr())
        assert code == status, printed
        return printed

    return run
