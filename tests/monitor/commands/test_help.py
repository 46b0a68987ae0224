"""Each command's --help shows the allowed values of its settings, and ends with an example that parses."""

import re
import shlex
import subprocess
import sys

import pytest

from edgetide.monitor.commands.help import allowed_values
from edgetide.monitor.commands.main import COMMANDS, module_of
from edgetide.monitor.offline.scenario import ANOMALIES
from tests.services import settings_of


@pytest.fixture
def help_of(edgetide):
    return lambda command, flag="--help-all": edgetide(command, flag)


@pytest.mark.parametrize("flag", ["--help", "--help-all"])
@pytest.mark.parametrize("command", COMMANDS)
def test_help_ends_with_an_example_that_parses(help_of, command, flag, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "edgetide.toml").write_text('notify = ["http://127.0.0.1:9/hook"]')
    *_, title, example = help_of(command, flag).splitlines()
    program, *words = shlex.split(example)
    assert (title, program, words[0]) == ("Example:", "edgetide", command)
    assert settings_of(words).given


@pytest.mark.parametrize("command", COMMANDS)
def test_help_lists_every_fixed_set_of_values(help_of, command):
    text = " ".join(help_of(command).replace('"', "").replace("-\n", "-").split()).replace("- ", "-")
    for field in module_of(command).Flags.fields().values():
        if values := allowed_values(field.annotation):
            assert f"One of: {', '.join(values)}." in text


@pytest.mark.parametrize(
    ("command", "shown"),
    [
        ("replay", "One of: activity, newcomers,"),
        ("replay", 'One of: ".", ",".'),
        ("analyze", "One of: transitions, adjacency."),
        ("run", "One of: PLAIN, SCRAM-SHA-256,"),
        *(("simulate", f"For {model}: {', '.join(kinds)}.") for model, kinds in ANOMALIES.items()),
    ],
)
def test_help_shows_values_from_lists_optionals_and_anomaly_kinds(help_of, command, shown):
    assert shown in " ".join(help_of(command).split())


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_and_version_load_no_numerical_library(flag):
    script = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); import edgetide.monitor.__main__"
    printed = subprocess.check_output([sys.executable, "-c", script, flag], text=True).split()
    assert ("edgetide" in printed, {"numpy", "pydantic", "pyarrow"} & set(printed)) == (True, set())


@pytest.mark.parametrize("command", COMMANDS)
def test_the_short_help_has_a_dozen_flags_at_most_and_those_of_its_example(help_of, command):
    flags, _, example = help_of(command, "-h").partition("Example:")
    shown = set(re.findall(r"^  (--[\w-]+)", flags, re.MULTILINE))
    assert len(shown - {"--config", "--help-all"}) == len(module_of(command).COMMON) <= 12
    assert set(re.findall(r"--[\w-]+", example)) <= shown


def test_a_flag_that_a_command_has_no_use_for_is_refused(help_of, edgetide):
    assert "--hold DURATION" in help_of("run")
    assert "--hold" not in help_of("notify")
    assert "--hold" in edgetide("notify", "--hold", "1m", status=2)
