"""Windows that lost a real share of their rows are incomplete, and a trickle of junk changes nothing."""

from dataclasses import replace

import numpy as np
import pytest

from edgetide.connectors.events.lost_rows import rejections_among
from edgetide.connectors.events.rows import REASONS
from edgetide.core.graph.events import Events
from edgetide.monitor import Settings, detect
from edgetide.monitor.network import Network
from edgetide.monitor.stream.losses import sentence_on
from tests.streams import at, during, fan_out, hosts, involving, json_lines, label, office, read_lines, watch

EVENTS, SETTINGS = office(36), Settings(warmup=20)
TEN = involving(EVENTS, *hosts(10))


def told(outcomes):
    return [(alert.kind, alert.status, alert.window_start) for each in outcomes for alert in each.alerts]


def feed(network, events, is_bad, batch=10**6):
    outcomes = []
    for low in range(0, len(events), batch):
        bad = is_bad[low : low + batch]
        lost = rejections_among(np.flatnonzero(~bad), ((line, "bad_time") for line in np.flatnonzero(bad)))
        outcomes += network.feed_and_advance(events[low : low + batch][~bad], lost)
    return outcomes


@pytest.fixture
def replayed(edgetide, tmp_path):
    def replay(*files):
        paths = [tmp_path / f"{k}.jsonl" for k in range(len(files))]
        for path, lines in zip(paths, files, strict=True):
            path.write_bytes(b"".join(lines))
        edgetide("replay", *paths, "--no-auto", "--warmup", 20, "--alerts", tmp_path / "alerts")
        return read_lines(tmp_path / "alerts")

    return replay


@pytest.mark.parametrize(
    ("is_bad", "expected"),
    [
        (during(EVENTS, 25, 30) & TEN, [("firing", 25), ("resolved", 30)]),
        (during(EVENTS, 25.5, 29.5), [("firing", 25), ("resolved", 30)]),
        (during(EVENTS, 28, 36), [("firing", 28)]),
    ],
    ids=["some hosts", "all rows for a while", "the end"],
)
def test_a_file_and_a_stream_in_any_batches_name_the_cause_and_blame_nobody(is_bad, expected, replayed):
    alerts = replayed(json_lines(EVENTS, is_bad))
    assert [(a["kind"], a["status"], a["window_start"]) for a in alerts] == [
        ("no_data", status, label(window)) for status, window in expected
    ]
    assert "--time-format" in alerts[0]["summary"]
    for batch in (7, 10**6):
        outcomes = [*feed(network := Network(SETTINGS), EVENTS, is_bad, batch), *network.finish()]
        assert [alert.to_dict() for each in outcomes for alert in each.alerts] == alerts
        assert {each.window.score for each in outcomes[28:30]} == {None}


def test_the_bad_end_of_one_file_among_others_lasts_as_long_as_its_rows_would(replayed):
    alerts = replayed(json_lines(EVENTS[TEN], during(EVENTS[TEN], 25, 36)), json_lines(EVENTS[~TEN]))
    assert [(a["kind"], a["window_start"]) for a in alerts if a["status"] == "firing"] == [("no_data", label(25))]


def test_a_footer_is_no_loss(replayed):
    assert replayed([*json_lines(EVENTS[during(EVENTS, 0, 30.02)]), *[b"the end\n"] * 6]) == []


def test_a_frame_is_read_likewise():
    src = np.where(during(EVENTS, 30, 36) & TEN, "", EVENTS.src.to_pylist())
    with pytest.warns(match="left out"):
        (alert,) = detect({"ts": EVENTS.time, "src": src, "dst": EVENTS.dst}, SETTINGS, auto=False).alerts
    assert (alert.kind, alert.window_start, "missing_field" in alert.summary) == ("no_data", label(30), True)


@pytest.mark.parametrize(("share", "first"), [(0.01, 0), (0.05, 0), (0.015, 15)])
def test_a_steady_trickle_neither_pages_nor_blinds(share, first):
    events = Events.join([EVENTS, fan_out(30, "h7", 60)]).in_time_order()
    is_bad = (np.random.default_rng(0).random(len(events)) < share) & during(events, first, 36)
    outcomes = feed(Network(SETTINGS), events, is_bad)
    assert [each for each in told(outcomes) if each[1] == "firing"] == [("anomaly", "firing", label(30))]
    assert "no_data" not in {each.window.state for each in outcomes}


def test_a_stream_that_turns_bad_pages_once_it_is_idle_and_only_once():
    network, cut = Network(SETTINGS), int(np.searchsorted(EVENTS.time, at(25, 0.01)))
    events, rest = EVENTS[: cut + 300], EVENTS[cut + 300 :]
    assert told(feed(network, events, np.arange(len(events)) >= cut + 3)) == []
    early = [*network.advance((), 10), *network.advance((), 10)]
    assert (told(early), early[-1].is_closed) == ([("no_data", "firing", label(25))], False)
    assert told(feed(network, rest, np.zeros(len(rest), bool))) == [("no_data", "resolved", label(27))]


def test_a_stream_without_any_good_row_pages_and_can_still_begin_with_history():
    network = Network(SETTINGS)
    feed(network, EVENTS[:50], np.ones(50, bool))
    (page,) = (alert for each in network.advance((), 10) for alert in each.alerts)
    outcomes = feed(network, EVENTS[:1000], np.zeros(1000, bool))
    assert (page.status, outcomes[0].window.window_start, +network.left_out) == ("firing", label(0), {})
    assert [(a.incident, a.status) for each in outcomes for a in each.alerts] == [(page.incident, "resolved")]


def test_a_silence_that_turns_out_to_be_a_loss_says_so():
    network, events = Network(SETTINGS), EVENTS[during(EVENTS, 0, 25)]
    outcomes = [*feed(network, events, np.zeros(len(events), bool)), *network.advance((), 4 * 3600)]
    outcomes += [*feed(network, events[:200], np.ones(200, bool)), *network.advance((), 10)]
    alerts = [alert for each in outcomes for alert in each.alerts]
    assert [(each.status, "bad_time" in each.summary) for each in alerts] == [("firing", False), ("updated", True)]


def test_hosts_whose_clocks_are_reset_are_not_blamed_for_silence():
    events = replace(EVENTS, time=np.where(during(EVENTS, 25, 36) & TEN, EVENTS.time - at(25), EVENTS.time))
    (alert,) = (alert for each in Network(SETTINGS).feed_and_advance(events) for alert in each.alerts)
    assert (alert.kind, alert.window_start, "clock" in alert.summary) == ("no_data", label(25), True)


@pytest.mark.parametrize(("limit", "most"), [("max_edges", 30), ("max_vertices", 20)])
def test_a_network_that_has_outgrown_a_limit_is_not_judged(limit, most):
    run = watch(EVENTS, warmup=20, **{limit: most})
    ((_, alert),) = run.alerts
    assert (alert.kind, f"raise --{limit.replace('_', '-')}" in alert.summary) == ("no_data", True)
    assert {window.state for window in run.windows[1:]} == {"no_data"}


@pytest.mark.parametrize("reason", REASONS)
def test_every_reason_has_a_sentence_with_a_fix(reason):
    assert "producer" in sentence_on(reason).partition("; ")[2]
