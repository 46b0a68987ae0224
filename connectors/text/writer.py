"""Writes simulated events as text. Their ids need no quoting or escaping."""

import pyarrow as pa
import pyarrow.compute as pc

from edgetide.core.graph.arrays import Strings
from edgetide.core.graph.events import Events
from edgetide.core.graph.ids import Ids, spelled_out


def as_csv(events: Events) -> bytes:
    return _lines("", _times(events), ",", events.src, ",", events.dst, "\n")


def as_json_lines(events: Events) -> bytes:
    return _lines('{"ts":', _times(events), ',"src":"', events.src, '","dst":"', events.dst, '"}\n')


def _times(events: Events) -> Strings:
    return pa.array(events.time).cast(pa.string())


def _lines(*parts: str | Ids) -> bytes:
    lines = pc.binary_join_element_wise(*map(spelled_out, parts), "")
    return bytes(lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py() or 0])
