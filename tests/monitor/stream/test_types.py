"""A window's types are summed rightly, and capped in the same way however its events arrive."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pytest

from edgetide.core.graph.breakdown import MOST_TYPES
from edgetide.core.graph.events import Events
from edgetide.monitor.settings import Settings
from edgetide.monitor.stream.calendar import Calendar
from edgetide.monitor.stream.patterns import Patterns
from edgetide.monitor.stream.snapshot import take_snapshot
from edgetide.monitor.stream.vertices import Vertices
from edgetide.monitor.stream.windows import OpenWindows, Window
from tests.streams import parts

RNG = np.random.default_rng(0)
PORTS = [str(port) for port in RNG.integers(1, 3000, 9000)]
SOURCES = RNG.choice(["a", "b", "c"], 9000, p=[0.5, 0.49, 0.01]).tolist()
TARGETS = ["a" if src == "b" else "b" for src in SOURCES]
EVENTS = Events(np.zeros(9000), pa.array(SOURCES), pa.array(TARGETS), np.ones(9000), type=pa.array(PORTS))


@pytest.mark.parametrize("pieces", [1, 7])
def test_each_pair_keeps_its_lowest_ports_with_exact_counts(pieces):
    window = Window(0)
    for part in parts(EVENTS, pieces):
        window.add(part, 0, 1)
        if pieces > 1:
            window.collapse()
    snapshot = take_snapshot(window, Vertices(), Patterns([]), Settings())
    assert snapshot.events.sum() == len(EVENTS)
    for place, sources in enumerate(("ab", "c")):
        plain = Counter(port for port, src in zip(PORTS, SOURCES, strict=True) if src in sources)
        types, own = snapshot.types, snapshot.types.places == place
        found = {types.names[code]: events for code, events in zip(types.codes[own], types.events[own], strict=True)}
        assert found == {port: plain[port] for port in sorted(plain, key=int)[:MOST_TYPES]}


def test_types_never_crowd_out_events():
    windows = OpenWindows()
    for part in parts(EVENTS, 9):
        left_out = windows.add(part, part.time, Calendar(Settings()), max_windows=9, max_edges=5)
        assert not any(left_out.values())
    assert take_snapshot(windows.windows[0], Vertices(), Patterns([]), Settings()).events.sum() == len(EVENTS)
