"""A `watch` for tests whose streams begin alike. A beginning is judged once in a run, by the first test that needs it.

It is found again by its settings and its events alone, so a test that patches Edgetide must use `streams.watch`.
"""

import hashlib

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgetide.core.graph.events import Events
from edgetide.monitor import Settings
from edgetide.monitor.network import Network
from tests.streams import Run, at

STOPS = (50, 60, 70, 80)  # the windows in which a network is stored
shared = None  # conftest.py sets it to the `Shared` of the run


def watch(*parts, **settings):
    events, name = Events.join(parts).in_time_order(), hashlib.sha256(repr(sorted(settings.items())).encode())
    network, outcomes, done = Network(Settings(**settings)), [], 0

    def fed():
        return network, [*outcomes, *network.feed_ordered(part)]

    for stop in np.searchsorted(events.time, at(np.array(STOPS), 0)):
        if done < stop < len(events):
            part, done = events[done:stop], stop
            for key, column in part.columns.items():
                name.update(f"{key} {len(column)}".encode() + _as_bytes(column))
            network, outcomes = shared.value(name.hexdigest(), fed)
    return Run.of([*outcomes, *network.replay([events[done:]])], network)


def _as_bytes(column):
    if isinstance(column, np.ndarray):
        return column.tobytes()
    ids = pa.ListArray.from_arrays([0, len(column)], column.cast(pa.string()))
    return pc.binary_join(ids, "\0")[0].as_py().encode()
