"""Nothing counts twice, and nothing new is taken for a repeat."""

import os
from dataclasses import replace
from datetime import UTC

import numpy as np
import pytest

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.files.reader import read_files
from edgetide.monitor import Monitor, Settings
from edgetide.monitor.network import Network
from tests.streams import as_they_arrive, hosts, involving, json_lines, office, parts

EVENTS = office(6, rate=20)
KINDS = {
    "in order": EVENTS,
    "in whole minutes": replace(EVENTS, time=EVENTS.time // 60 * 60),
    "with hosts that lag": as_they_arrive(EVENTS, 900 * involving(EVENTS, *hosts(5))),
}
CUT = 5010


def counts(monitor, *batches):
    windows = [each for part in batches for each in monitor.feed(part.time, part.src, part.dst).windows]
    return [(window.window_start, window.events) for window in windows]


@pytest.mark.parametrize("again", [0, 10, 3000, CUT], ids=lambda rows: f"{rows} again")
@pytest.mark.parametrize("kind", KINDS)
def test_a_restart_gives_the_windows_of_one_run_however_much_is_sent_again(kind, again, tmp_path):
    events, monitor = KINDS[kind], Monitor()
    before = counts(monitor, events[:CUT])
    monitor.save(tmp_path)
    loaded = Monitor.load(tmp_path)
    assert before + counts(loaded, *parts(events[CUT - again :], 9)) == counts(Monitor(), events)
    assert loaded.left_out.get("replayed", 0) == again


@pytest.mark.parametrize("again", [0, CUT])
@pytest.mark.parametrize("lanes", [1, 3])
def test_a_stream_goes_on_from_a_replay_that_ends_among_events_of_one_time(again, lanes):
    events, network = KINDS["in whole minutes"], Network(Settings())
    assert events.time[CUT - 1] == events.time[CUT]
    outcomes = list(network.replay_for_live([events[:CUT]]))
    network.skip_what_was_seen()
    for lane in range(lanes):
        network.feed(events[np.arange(CUT - again + lane, len(events), lanes)], lane)
    assert sum(each.window.events for each in (*outcomes, *network.finish())) == len(events)


def test_a_file_is_read_once_under_any_of_its_names(tmp_path):
    (path := tmp_path / "a.jsonl").write_bytes(b"".join(json_lines(EVENTS[:50])))
    (tmp_path / "soft").symlink_to(path)
    os.link(path, tmp_path / "hard")
    (tmp_path / "b.jsonl").write_bytes(b"".join(json_lines(EVENTS[50:70])))
    names = [f"{tmp_path}/{name}" for name in ("a.jsonl", "./a.jsonl", "soft", "hard", "b.jsonl")]
    assert sum(map(len, read_files(names, InputOptions(), UTC, ReadSummary()))) == 70
