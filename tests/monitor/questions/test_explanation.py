import json

import pandas as pd
import pytest

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.files.reader import read_frame
from edgetide.core.graph.events import Events
from edgetide.monitor import Settings
from edgetide.monitor.archive import writing
from edgetide.monitor.network import Network
from edgetide.monitor.questions.explanation import explain_events
from tests.streams import at, calls, events_of, fan_out, office, simulate

FLAGS = "--directed", "--weight", "ms", "--unit", "ms", "--failed", "failed", "--warmup", 20
SERVICES = {"directed": True, "unit": "ms", "warmup": 20}


def measure_of(events, vertex, name, vertices, role=None, window=40, **settings):
    network = Network(Settings(**{"warmup": 20} | settings))
    found = explain_events([Events.join(events).in_time_order()], network, vertex, at(window))
    return next(
        each for each in found.measures if (each.measure, each.vertices, each.role) == (name, vertices, role)
    ), found


def test_a_flood_pages_from_the_figure_that_was_given():
    calm = office(42, rate=20)
    before, found = measure_of([calm], "h0", "events", ["h0", "srv0"], directed=True)
    assert found.verdict.startswith("Nothing paged") and before.usual == pytest.approx(20, abs=2)
    for margin, pages in ((-2, False), (2, True)):
        more = events_of([(at(40), "h0", "srv0")] * round(before.pages_at + margin - before.observed))
        after, found = measure_of([calm, more], "h0", "events", ["h0", "srv0"], directed=True)
        assert (after.strength >= 1) == pages
    assert found.verdict.startswith("It paged: h0")


def test_a_scan_pages_from_the_figure_that_was_given():
    calm = simulate(42)[0]
    before, _ = measure_of([calm], "v3", "formed", ["v3"])
    for factor in (0.8, 1.2):
        scan = fan_out(40, "v3", round(factor * before.pages_at - before.observed), first=100)
        assert (measure_of([calm, scan], "v3", "formed", ["v3"])[0].strength >= 1) == (factor > 1)


def test_slow_calls_page_from_the_figure_that_was_given():
    def events(factor):
        frame = pd.DataFrame(calls(42))
        frame.loc[(frame.dst == "cache") & frame.ts.between(at(40, 0), at(41, 0)), "ms"] *= factor
        return list(read_frame(frame, InputOptions(weight="ms", failed="failed"), Settings().zone, ReadSummary()))

    before, found = measure_of(events(1), "cache", "duration", ["cache"], "receiver", **SERVICES)
    assert all(0 < each.pages_at <= 1 for each in found.measures if each.measure == "failures")
    assert "weight" not in {each.measure for each in found.measures}
    for margin in (0.9, 1.1):
        slow = events(margin * before.pages_at / before.observed)
        assert (measure_of(slow, "cache", "duration", ["cache"], "receiver", **SERVICES)[0].strength >= 1) == (
            margin > 1
        )


def test_an_archive_explains_what_its_monitor_did(edgetide, tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "STATE_EVERY", 10)
    pd.DataFrame(calls(44, slow={"db": range(40, 42)})).to_csv(source := tmp_path / "calls.csv", index=False)
    (config := tmp_path / "rules.toml").write_text('[[rules]]\nname = "calm"\nvertices = ["db"]\npage = false\n')
    edgetide("replay", source, *FLAGS, "--config", config, "--archive", tmp_path / "archive")

    def explained(*words, vertex="db", window=40):
        edgetide("explain", *words, "--vertex", vertex, "--at", at(window), "--json", tmp_path / "why.json")
        return json.loads((tmp_path / "why.json").read_text())

    stored, replayed = explained(tmp_path / "archive"), explained(source, *FLAGS, "--config", config)
    assert "'calm' kept from the pagers" in stored["verdict"] and stored["alerts"][0]["held_by"] == "calm"
    assert stored == replayed
    assert explained(tmp_path / "archive", "--false-alarms", 0.1)["verdict"].startswith("It paged")
    assert "warming up" in explained(tmp_path / "archive", window=3)["verdict"]
    assert "no such vertex" in explained(tmp_path / "archive", vertex="nobody")["verdict"]
    assert "It runs from" in edgetide("explain", tmp_path / "archive", "--vertex", "db", "--at", at(99), status=2)
