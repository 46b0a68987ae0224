"""Nothing is overwritten or published by accident."""

import gzip
import os
import subprocess

import pytest

from edgetide.connectors.text.writer import as_json_lines
from edgetide.core.errors import UsageError
from edgetide.monitor import Monitor, Settings, detect
from tests.services import EDGETIDE, eventually, fetch
from tests.streams import label, simulate

EVENTS = as_json_lines(simulate(32, {28: "scan"})[0])
REPLAY = "replay events --window 1h --warmup 20"
WRITERS = [
    f"{REPLAY} --alerts",
    f"{REPLAY} --windows",
    f"{REPLAY} --report",
    "inspect events --json",
    "evaluate events --window 1h --warmup 20 --incidents known --json",
    f"analyze events --window 1h --baseline {label(1)}..{label(12)} --target {label(12)}..{label(13)} --json",
    "simulate --duration 3 --anomaly scan@2 --out /dev/null --truth",
    "simulate --duration 3 --out",
]


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "events").write_bytes(EVENTS)
    (tmp_path / "known").write_text(f"{label(28)}\n")


def test_an_output_replaces_only_its_own_kind_unless_it_is_forced(edgetide, tmp_path):
    out, written = tmp_path / "out", {}
    for words in WRITERS:
        for _ in range(2):
            edgetide(*words.split(), out, *["--force"] * (words not in written))
            written[words] = out.read_bytes()
    foreign = [b"ts,src,dst\n0,a,b\n", b"<!doctype html>\n<title>Mine</title>\n", b"\n", b"\x1f\x8b\0", b'{"schema":1}']
    for words in WRITERS:
        for content in [*foreign, *(each for writer, each in written.items() if writer != words)]:
            out.write_bytes(content)
            assert "--force" in edgetide(*words.split(), out, status=2)
            assert out.read_bytes() == content


def test_a_refusal_comes_before_any_output_is_touched(edgetide, tmp_path):
    edgetide(*REPLAY.split(), "--alerts", "alerts")
    before = (tmp_path / "alerts").read_bytes()
    edgetide(*REPLAY.split(), "--alerts", "alerts", "--report", "known", status=2)
    assert (tmp_path / "alerts").read_bytes() == before != b""


def test_an_input_is_not_replaced_under_another_name_even_by_force(edgetide, tmp_path):
    (tmp_path / "link").hardlink_to(tmp_path / "events")
    assert "already an input" in edgetide(*REPLAY.split(), "--alerts", "link", "--force", status=2)


@pytest.mark.parametrize("name", ["edges.jsonl", "edges.csv", "edges.csv.gz"])
def test_simulate_knows_its_own_events(edgetide, tmp_path, name):
    words, file = ("simulate", "--duration", 6, "--out", name), tmp_path / name
    edgetide(*words)
    edgetide(*words)
    own = file.read_bytes()
    file.write_bytes(gzip.compress(b"ts,src,dst\n0,a,b\n") if name.endswith(".gz") else own + b"0,a,b\n")
    edgetide(*words, status=2)
    file.write_bytes(own)
    (tmp_path / "edges.truth.jsonl").unlink()
    edgetide(*words, status=2)


def test_simulate_takes_no_brokers_from_a_file_or_a_variable(edgetide, tmp_path, monkeypatch):
    (tmp_path / "c.toml").write_text('brokers = "127.0.0.1:1"')
    monkeypatch.setenv("EDGETIDE_BROKERS", "127.0.0.1:1")
    assert edgetide("simulate", "--config", "c.toml", "--duration", 2).startswith('{"ts":')


@pytest.mark.parametrize("is_redirected", [False, True])
def test_the_logs_of_a_running_monitor_are_never_replaced(edgetide, processes, tmp_path, is_redirected):
    alerts, windows = tmp_path / "alerts", tmp_path / "windows"
    flags = "run", "-", "--window", "1h", "--warmup", 20, "--windows", windows
    with alerts.open("ab") as log:
        own, options = ([], {"stdout": log, "fresh": True}) if is_redirected else (["--alerts", alerts], {})
        worker = processes.monitor(*flags, *own, stdin=subprocess.PIPE, **options)
        eventually(lambda: fetch(f"{worker.url}/readyz")[0] == 200)
        for flag, file in (("--alerts", alerts), ("--windows", windows)):
            assert "running monitor" in edgetide(*REPLAY.split(), flag, file, "--force", status=2)
        worker.communicate(EVENTS, timeout=60)
        assert "not the alerts of an earlier replay" in edgetide(*REPLAY.split(), "--alerts", alerts, status=2)
        edgetide(*REPLAY.split(), "--alerts", alerts, "--force")


@pytest.mark.parametrize("words", ["--alerts events", "--windows events", "--alerts new --windows new"])
def test_run_appends_to_no_file_of_another_kind(processes, tmp_path, words):
    flags = [word if word.startswith("-") else tmp_path / word for word in words.split()]
    assert processes.monitor("run", "-", *flags).wait(60) == 2
    assert (tmp_path / "events").read_bytes() == EVENTS


def test_standard_output_is_written_to_and_not_emptied(processes, tmp_path):
    (tmp_path / "log").write_text("earlier\n")
    with (tmp_path / "log").open("a") as log:
        assert processes.start(*EDGETIDE, *REPLAY.split(), "--windows", "/dev/stdout", stdout=log).wait(60) == 0
    assert (tmp_path / "log").read_text().startswith("earlier\n")


def test_python_replaces_only_reports_and_states(tmp_path):
    events = simulate(24)[0]
    result = detect({"ts": events.time, "src": events.src, "dst": events.dst}, Settings(window="1h", warmup=20))
    (tmp_path / "root").write_text("mine")
    for save, path in ((result.save_report, tmp_path / "events"), (Monitor().save, tmp_path)):
        with pytest.raises(UsageError, match="force=True"):
            save(path)
        save(path, force=True)
        save(path)


@pytest.mark.parametrize(
    "command",
    [
        *(each for each in WRITERS if each.startswith(("inspect", "evaluate", "analyze"))),
        "partners events --vertex v1 --csv",
        f"explain events --window 1h --warmup 20 --vertex v1 --at {label(28)} --json",
    ],
    ids=lambda command: command.split()[0],
)
def test_a_file_is_written_even_if_nobody_reads_what_is_printed(command, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    subprocess.run([*EDGETIDE, *command.split(), "result"], stdout=writer, stderr=subprocess.DEVNULL, check=False)
    os.close(writer)
    assert (tmp_path / "result").stat().st_size > 100
