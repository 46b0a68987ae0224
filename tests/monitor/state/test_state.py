"""Saved state: the format, and `run -` with a state directory."""

import contextlib
import resource
import signal
import subprocess
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from edgetide.connectors.text.writer import as_json_lines
from edgetide.monitor import Monitor, Settings
from edgetide.monitor.state.checkpoint import StateError
from edgetide.monitor.state.directory import StateDirectory
from edgetide.monitor.state.shard import Shard, fingerprint
from tests.services import eventually, fetch
from tests.streams import SMALL, as_replayed, at, events_of, fan_out, read_lines, simulate, watch

SAMPLE = Path(__file__).with_name("first-sample.zip")


def save(shard, store):
    changes = shard.changes()
    store.update(changes.put)
    for name in changes.delete:
        del store[name]
    shard.saved(changes)
    return changes


def feed(shard, events):
    watched = shard.watch("default")
    return list(watched.record(watched.network.feed_and_advance(events)))


def opened(store, **settings):
    return Shard(Settings(**settings), fingerprint(Settings(**settings)), store)


@pytest.mark.parametrize("settings", [{}, {"season": "1d", "directed": True, "relearn_after": 4}], ids=str)
def test_a_restart_at_any_point_gives_the_same_records(settings):
    plan = {55: "scan", 62: "gap", 70: "newcomer", 80: "regroup"}
    events, store, outcomes = simulate(100, plan, replace(SMALL, vertices=150, churn=0.3))[0], {}, []
    for rows in np.array_split(np.arange(len(events)), 83):
        shard = opened(store, **settings)
        outcomes += feed(shard, events[rows])
        save(shard, store)
    outcomes += opened(store, **settings).watch("default").network.finish()
    expected = watch(events, **settings)
    assert [each.window for each in outcomes] == expected.windows
    assert [alert.to_dict() for each in outcomes for alert in each.alerts] == expected.records() != []


def test_a_save_writes_only_what_changed():
    shard, store = opened({}), {}
    feed(shard, simulate(40)[0])
    whole = sum(map(len, save(shard, store).put.values()))
    feed(shard, fan_out(39.5, "v1", count=5))
    assert sum(map(len, save(shard, store).put.values())) < whole / 20


def test_any_damaged_or_missing_piece_is_noticed():
    shard, store = opened({}), {}
    feed(shard, simulate(25)[0])
    save(shard, store)
    for name, data in store.items():
        for broken in (
            {**store, name: data[:-1] + bytes([data[-1] ^ 1])},
            {k: v for k, v in store.items() if k != name},
        ):
            with pytest.raises(StateError, match="damaged"):
                opened(broken)
    with pytest.raises(StateError, match="format 99"):
        opened(store | {"root": store["root"][:9] + bytes([99]) + store["root"][10:]})
    with pytest.raises(StateError, match="--directed was False and is now True"):
        opened(store, directed=True)
    assert opened(store, false_alarms=0.01, window="60m", ignore=["v1"]).watched


def test_the_sample_of_format_1_opens_whole_and_goes_on():
    """It holds 61 windows of SMALL with a daily season, and an incident for v80 that is still open. Never remake it."""
    with zipfile.ZipFile(SAMPLE) as archive:
        shard = opened({name: archive.read(name) for name in archive.namelist()}, season="1d")
    watched = shard.watched["default"]
    learned = watched.network._state.learned
    (story,) = watched.incident_history.by_incident.values()
    assert (len(watched.timeline.rows()), len(learned.vertices), len(learned.knowledge.structure.baseline.layers)) == (
        61,
        90,
        30,
    )
    assert (story.page.vertices[0].id, story.resolution) == ("v80", None)
    steady = events_of([(at(t, k / 90), f"v{k}", f"v{(k + 3) % 90}") for t in (62, 63) for k in range(90)])
    echo = feed(shard, steady)[0]  # the window that was open, in which the scan's edges dissolve
    assert (echo.window.edges > 300, shard.progress.offsets) == (True, {0: 1234})
    assert learned.incidents.open[0].page.incident == story.page.incident
    assert all(alert.status == "updated" for alert in echo.alerts)


@pytest.fixture
def halves(shared, tmp_path):
    """Two files that split a stream in the middle of a window, and the alerts of the whole."""
    events = simulate(95, {55: "scan", 80: "outage"})[0]
    cut = int(np.searchsorted(events.time, at(57)))
    for name, part in (("first", events[:cut]), ("second", events[cut:])):
        (tmp_path / name).write_bytes(as_json_lines(part))
    return tmp_path / "first", tmp_path / "second", shared.value("halves", lambda: watch(events).records())


def pipe(processes, source, *flags, **options):
    with source.open("rb") as file:
        worker = processes.monitor("run", "-", *flags, stdin=file, **options)
    worker.wait(120)
    return worker


def test_standard_input_goes_on_where_it_stopped(processes, halves, tmp_path):
    *files, expected = halves
    for file in files:
        assert pipe(processes, file, "--state", tmp_path / "state", "--alerts", tmp_path / "alerts").returncode == 0
    assert as_replayed(read_lines(tmp_path / "alerts")) == expected
    (tmp_path / "state/root").write_bytes(b"scribble")
    refused = pipe(processes, files[0], "--state", tmp_path / "state")
    assert (refused.returncode, "--reset-state" in refused.log) == (2, True)
    reset = pipe(processes, files[0], "--state", tmp_path / "state", "--reset-state", stdout=subprocess.DEVNULL)
    assert Path(reset.logged("state_reset")[0]["kept_in"], "root").read_bytes() == b"scribble"


def test_lock_health_and_sigterm(processes, halves, tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    worker = processes.monitor("run", "-", "--state", tmp_path / "state", fresh=True, **pipes)
    eventually(lambda: '"warming_up"' in fetch(f"{worker.url}/readyz")[1])
    second = pipe(processes, halves[0], "--state", tmp_path / "state")
    assert (second.returncode, "locked" in second.log) == (2, True)
    worker.stdin.write(halves[0].read_bytes())
    worker.stdin.flush()
    assert b'"firing"' in worker.stdout.readline()
    assert worker.metric("firing", channel="formation") == worker.metric("incident_vertex") == 1
    assert fetch(f"{worker.url}/readyz")[0] == fetch(f"{worker.url}/healthz")[0] == 200
    worker.stop()
    worker.communicate()


def test_a_disk_that_takes_no_more_keeps_the_old_state_and_the_alerts(processes, halves, tmp_path):
    def no_large_files():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    (first, second, expected), state = halves, tmp_path / "state"
    pipe(processes, first, "--state", state, "--alerts", tmp_path / "alerts")
    before = {file.name: file.read_bytes() for file in state.iterdir()}
    assert len(before) > 5
    limited = {"preexec_fn": no_large_files, "env": {"PYTHONDONTWRITEBYTECODE": "1"}}  # the limit would cut it short
    full = pipe(processes, second, "--state", state, "--alerts", tmp_path / "alerts", fresh=True, **limited)
    assert (full.returncode, bool(full.logged("state_not_saved"))) == (1, True)
    assert as_replayed(read_lines(tmp_path / "alerts")) == expected
    assert {file.name: file.read_bytes() for file in state.iterdir()} == before


def test_state_files_are_private_in_a_folder_that_others_can_read(tmp_path):
    def exposed():
        return {each.name for each in state.rglob("*") if each.stat().st_mode & 0o077}

    (state := tmp_path / "state").mkdir(0o755)
    (own := state / "notes.partial").write_text("not the monitor's")
    own.chmod(0o644)
    Monitor().save(state)
    assert exposed() == {own.name}
    with contextlib.closing(StateDirectory(state)) as directory:
        directory.set_aside()
    Monitor().save(state)
    for each in state.rglob("*"):
        each.chmod(0o755)
    Monitor.load(state)
    assert exposed() == {own.name}
