"""The ids of incidents, by which a pager merges and closes them."""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from edgetide.core.graph.events import Events
from edgetide.monitor import Settings
from edgetide.monitor.network import Network
from tests.streams import during, fan_out, label, simulate


def stream(seed):
    """A scan by the same vertex and a dead feed, in the same windows whatever the seed."""
    calm = simulate(42, seed=seed)[0]
    return Events.join([calm[~during(calm, 34, 40)], fan_out(26, "v7", count=70, first=100)]).in_time_order()


def pages(events):
    outcomes = Network(Settings(warmup=20)).replay([events])
    found = {(a.kind, a.window_start): a.incident for each in outcomes for a in each.alerts if a.status == "firing"}
    assert list(found) == [("anomaly", label(26)), ("no_data", label(34))]
    return list(found.values())


def test_the_same_faults_at_other_monitors_get_other_ids():
    events = stream(0)
    renamed = {end: pc.replace_substring_regex(getattr(events, end), r"v(\d\d|[^7])", r"w\1") for end in ("src", "dst")}
    assert len({*pages(events), *pages(stream(1)), *pages(replace(events, **renamed))}) == 6


def test_the_order_of_events_within_a_window_changes_no_id():
    events, rng = stream(0), np.random.default_rng(0)
    events = replace(events, weight=rng.random(len(events)) + 0.5)
    moved = replace(events, time=events.time // 3600 * 3600 + 3599 * rng.random(len(events)))
    assert pages(moved.in_time_order()) == pages(events)
