"""The command line, as users meet it."""

import doctest
import importlib
import json
import pkgutil
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from edgetide import connectors, core, monitor
from edgetide.connectors.text.writer import as_json_lines
from edgetide.core.graph.events import Events
from tests.streams import as_replayed, fan_out, read_lines, simulate, watch

ROOT = Path(__file__).parents[3]


@pytest.fixture
def small(tmp_path):
    (tmp_path / "small.csv").write_text("ts,src,dst\n0,a,b\n7000,a,c\n")
    return tmp_path / "small.csv"


def test_replay_run_and_the_engine_agree(edgetide, processes, tmp_path):
    events = simulate(80, {60: "scan", 70: "gap"})[0]
    (tmp_path / "events").write_bytes(as_json_lines(events))
    printed = edgetide("replay", tmp_path / "events", "--alerts", tmp_path / "a", "--windows", tmp_path / "w")
    with (tmp_path / "events").open() as source, (tmp_path / "b").open("w") as out:
        assert processes.monitor("run", "-", stdin=source, stdout=out, fresh=True).wait(120) == 0
    assert read_lines(tmp_path / "a") == as_replayed(read_lines(tmp_path / "b")) == watch(events).records()
    assert len(read_lines(tmp_path / "w")) == 80
    assert "Incidents: 1 anomaly, 1 no data" in printed


def test_flags_beat_variables_which_beat_the_file(edgetide, small, tmp_path, monkeypatch):
    (tmp_path / "c.toml").write_text('window = "10m"\nfalse-alarms = "1/day"\nbrokers = "unused:1"\n')
    command = "replay", small, "--config", tmp_path / "c.toml", "--windows", tmp_path / "w"
    assert "12 of 10m" in edgetide(*command, status=2)
    assert 10 ** -read_lines(tmp_path / "w")[0]["threshold"] == pytest.approx(1 / 144, rel=1e-3)
    monkeypatch.setenv("EDGETIDE_WINDOW", "30m")
    assert "4 of 30m" in edgetide(*command, status=2)
    assert "2 of 1h" in edgetide(*command, "--window", "1h", status=2)


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("replay {} --window 5x", "--window '5x'"),
        ("replay {} --window 0s", "--window '0s'"),
        ("replay {} --season 90m", "--season '90m'"),
        ("replay {} --timezone Mars/Olympus", "--timezone"),
        ("replay {} --false-alarms 2", "--false-alarms"),
        ("replay {} --false-alarms nan", "--false-alarms"),
        ("replay {} --ignore 10.0.0.0/99", "--ignore"),
        ("replay {} --maintenance soon", "--maintenance"),
        ("replay {} --format xml", "--format"),
        ("replay {} --time-format %Q", "--time-format"),
        ("replay {} --encoding klingon", "--encoding"),
        ("replay {} --fold 33", "--fold"),
        ("replay {} --own private", "pass --fold too"),
        ("replay {} --fold 24 --own office", "--own"),
        ("replay {} --names {}.none", ".none"),
        ("replay {} --config {}", "config"),
        ("replay {} --alerts {}", "already an input"),
        ("replay {}.none", "No such file"),
        ("replay {} --windw 1h", "--windw"),
        ("analyze {} --target 0..9", "--baseline is needed"),
        ("analyze {} --baseline 0..9999 --target 9999..", "fewer than 7"),
        ("run", "--brokers is needed"),
        ("run --brokers nowhere", "HOST:PORT"),
        ("run --brokers 127.0.0.1:1 --sasl-mechanism PLAIN", "EDGETIDE_SASL_PASSWORD"),
        ("replay {} --link https://me:hun/ter2@logs.example/", "with no login"),
        ("run --sasl-password hunter2", "passwords have no flag"),
        ("simulate --anomaly split@3", "one of scan"),
    ],
)
def test_a_wrong_setting_gets_one_line_that_names_it(edgetide, small, words, named):
    printed = edgetide(*words.replace("{}", str(small)).split(), status=2)
    assert named in printed
    assert printed.count("\n") == 1


def test_a_config_file_may_be_in_utf_16_and_name_files_beside_it(edgetide, small, tmp_path, monkeypatch):
    (folder := tmp_path / "etc").mkdir()
    (folder / "c.toml").write_text('names = "names.csv"\nwindows = "w"\nwindow = "10m"\n', "utf-16")
    (folder / "names.csv").write_text("")
    monkeypatch.chdir(tmp_path)
    assert "etc/names.csv: it is empty" in edgetide("replay", small, "--config", "etc/c.toml", status=2)
    (tmp_path / "names.csv").write_text("a,first\n")
    edgetide("replay", small, "--config", "etc/c.toml", status=2)
    assert len(read_lines(tmp_path / "w")) == 12


def test_a_misspelt_key_gets_a_hint(edgetide, small, tmp_path):
    (tmp_path / "c.toml").write_text('seasons = "1d"')
    assert "did you mean season?" in edgetide("replay", small, "--config", tmp_path / "c.toml", status=2)


def test_ids_cannot_steer_the_terminal(edgetide, tmp_path):
    events = Events.join([simulate(65)[0], fan_out(60, "\\u001b[2J\\nPAGE", count=60)])
    (tmp_path / "events").write_bytes(as_json_lines(events))
    printed = edgetide("replay", tmp_path / "events")
    assert "\\x1b[2J\\nPAGE met 60 partners" in printed
    assert "\x1b" not in printed


def test_simulate_is_seeded_and_evaluate_scores_known_incidents(edgetide, tmp_path):
    flags = "--vertices", 150, "--blocks", 3, "--duration", 100, "--anomaly", "scan@60", "--anomaly", "flood@80"
    for name in ("a.csv.gz", "b.csv.gz"):
        edgetide("simulate", *flags, "--out", tmp_path / name)
    assert (tmp_path / "a.csv.gz").read_bytes() == (tmp_path / "b.csv.gz").read_bytes()
    command = "evaluate", tmp_path / "a.csv.gz", "--json", tmp_path / "out", "--incidents"
    assert "2 found, 0 missed, 0 false" in edgetide(*command, tmp_path / "a.truth.jsonl")
    (tmp_path / "known.csv").write_text(
        "start,end,label\n2024-01-03T10:00,2024-01-03T14:00,scan\n2024-01-05,,a day off\n2023-12-31,,before\n"
    )
    assert "1 found, 1 missed, 1 false" in edgetide(*command, tmp_path / "known.csv")
    matches = json.loads((tmp_path / "out").read_text())["incidents"]
    assert [(each["delay_windows"], each["outside"]) for each in matches] == [(2, False), (None, False), (None, True)]


def test_inspect_suggests_a_command_that_runs_and_replay_sees_the_season(edgetide, tmp_path):
    file = tmp_path / "my file.csv"
    edgetide(
        "simulate", "--vertices", 20, "--blocks", 2, "--degree", 4, "--cycle", 0.8, "--duration", 110, "--out", file
    )
    printed = edgetide("inspect", file, "--window", "1h")
    assert "Format:    CSV (time = ts, src = src, dst = dst)\n" in printed
    assert "Vertices:  20\n" in printed
    assert "--season 1d" in printed
    assert "Windows:   110 of 1h" in edgetide(
        *shlex.split(next(line for line in printed.splitlines() if line.startswith("edgetide")))[1:]
    )
    assert "Chose --grace 1m --season 1d" in edgetide("replay", file, "--auto", "--window", "1h")


@pytest.mark.parametrize("has_compiler", [True, False])
def test_it_works_from_a_wheel_outside_the_checkout(tmp_path, small, compiled, monkeypatch, has_compiler):
    if not has_compiler:
        monkeypatch.setenv("CC", "false")
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "*.so"))
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation", "--no-compile"]
    subprocess.run([*install, "--target", site, source], check=True)
    assert {path.name for path in site.iterdir() if "." not in path.name} == {"bin", "edgetide"}
    assert len(list(site.rglob("*.so"))) == has_compiler * len(list(source.glob("*/*/*.c")))
    script = "import sys, edgetide.monitor.commands.main as m; print(m.__file__); sys.exit(m.main())"
    command = [sys.executable, "-c", script, "replay", small, "--report", "report.html", "--state", "state"]
    printed = subprocess.check_output(command, cwd=tmp_path, env={"PYTHONPATH": str(site)}, text=True)
    assert printed.startswith(str(site))
    assert "uPlot" in (tmp_path / "report.html").read_text()


@pytest.mark.filterwarnings("ignore:nothing was judged")  # an example is shorter than warm-up
def test_the_examples_in_docstrings():
    found = [
        info
        for each in (core, connectors, monitor)
        for info in pkgutil.walk_packages(each.__path__, f"{each.__name__}.")
    ]
    results = [doctest.testmod(importlib.import_module(info.name)) for info in found if "__main__" not in info.name]
    assert sum(result.failed for result in results) == 0 < sum(result.attempted for result in results)
