"""Lists everyone that a vertex met in a range of time. This is contact tracing, so the list is never cut."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgetide.connectors.events.id_spellings import other_forms, plain_form
from edgetide.core.graph.arrays import Strings
from edgetide.core.graph.events import Events
from edgetide.core.graph.ids import joined, rewritten
from edgetide.monitor.archive.reading import ENDS, Archive, seconds_of
from edgetide.monitor.records import SCHEMA, Record
from edgetide.monitor.settings import Settings
from edgetide.monitor.stream.patterns import Patterns

SUMMED = ("events", "sent", "weight")
ROWS = pa.schema(
    dict.fromkeys(("src", "dst"), pa.string()) | dict.fromkeys(("events", "weight", "first", "last"), pa.float64())
)


class Partner(Record, frozen=True, kw_only=True):
    id: str
    name: str | None
    events: int  # in both directions
    sent: int | None  # those of them that came from the vertex that was asked about, if direction matters
    weight: float | None
    seconds: float | None  # of contact, where that is known
    first: str
    last: str
    group: str | None


class Partners(Record, frozen=True, kw_only=True):
    """The result of `partners`, with those who met the vertex most often first."""

    schema: int = SCHEMA
    vertex: str
    start: str  # of the part of the range that the data cover
    end: str
    unit: str | None
    caveats: list[str]  # each reason why the list might be incomplete, or its counts not exact
    partners: list[Partner]


@dataclass(frozen=True, kw_only=True)
class Question:
    vertex: str
    start: float = -math.inf
    end: float = math.inf
    settings: Settings
    has_weights: bool
    event_seconds: float | None = None  # for which one event stands, as in the data of badges

    def label(self, moment: float) -> str:
        return datetime.fromtimestamp(moment, self.settings.zone).isoformat()


def partners_in_archive(archive: Archive, asked: Question) -> Partners:
    """An archive has one row for a pair in a window, so the row of a window that the range cuts is taken whole."""
    windows, plain = list(archive.windows(asked.start, asked.end)), plain_form(asked.vertex)
    read = partial(archive.rows, windows[0].start if windows else math.inf, asked.end)
    tables = list(read(ROWS.names, list({asked.vertex, plain})))
    if not any(map(len, tables)):  # a monitor keeps the first spelling that it saw, and finding that takes longer
        known = (ids.dictionary for table in read(ENDS) for end in ENDS for ids in table[end].chunks)
        spellings = {each for ids in known for each in _other_spellings(plain, ids)}
        tables = list(read(ROWS.names, list(spellings))) if spellings else []
    rows = _in_range(
        (
            {name: joined(table[name].chunks) for name in ("src", "dst")}
            | {name: table[name].to_numpy().astype(float) for name in ("events", "weight")}
            | {name: seconds_of(table[name]) for name in ("first", "last")}
            for table in tables
        ),
        asked,
    )
    caveats = []
    if cut := np.count_nonzero((rows["first"].to_numpy() < asked.start) | (rows["last"].to_numpy() >= asked.end)):
        caveats.append(f"The range cuts a window, so {cut:,} pairs have events counted that lie just outside it.")
    if gaps := [each.window.window_start for each in windows if each.window.state == "no_data"]:
        count = f"{len(gaps):,} windows, the first" if len(gaps) > 1 else "1 window,"
        caveats.append(f"The feed was dead or incomplete in {count} at {gaps[0]}.")
    if missing := sum(max(0, b.start - a.end) for a, b in pairwise(windows)):
        caveats.append(f"The archive lacks {missing:,.0f} seconds of the range.")
    return _summed(rows, asked, archive.period, caveats)


def partners_in_events(batches: Iterable[Events], asked: Question, rejected: int = 0) -> Partners:
    """The batches must be in time order. `rejected` is the number of rows that could not be read."""
    plain, covered = plain_form(asked.vertex), list[float]()

    def own_rows() -> Iterator[dict[str, object]]:
        for batch in filter(len, batches):
            covered[:] = [*(covered[:1] or batch.time[:1]), batch.time[-1]]
            own = batch[_is_spelling_of(plain, batch.src) | _is_spelling_of(plain, batch.dst)]
            ends = {"src": joined([own.src]), "dst": joined([own.dst])}
            yield ends | {"events": np.array(own.counts), "weight": own.weight, "first": own.time, "last": own.time}

    rows = _in_range(own_rows(), asked)
    caveats = [f"{rejected:,} rows of the input could not be read."] * bool(rejected)
    return _summed(rows, asked, (covered[0], covered[-1]), caveats)


def _is_spelling_of(plain: str, ids: Strings) -> np.ndarray:
    return np.asarray(pc.is_in(ids, pa.array([plain, *_other_spellings(plain, joined([ids]).unique())])))


def _other_spellings(plain: str, distinct: Strings) -> list[str]:
    return [str(distinct[place]) for place, form in other_forms(distinct).items() if form == plain]


def _in_range(parts: Iterable[dict[str, object]], asked: Question) -> pa.Table:
    rows = pa.concat_tables([ROWS.empty_table(), *(pa.table(each, ROWS) for each in parts)])
    return rows.filter((pc.field("last") >= asked.start) & (pc.field("first") < asked.end))


def _summed(rows: pa.Table, asked: Question, covered: tuple[float, float], caveats: list[str]) -> Partners:
    settings, plain = asked.settings, plain_form(asked.vertex)
    src, dst = (joined(rows[end].chunks) for end in ("src", "dst"))
    is_sent = _is_spelling_of(plain, src)
    others = pc.if_else(is_sent, dst, src)
    rows = rows.append_column("id", others).append_column("plain", rewritten(others, plain_form))
    rows = rows.append_column("sent", pa.array(rows["events"].to_numpy() * is_sent)).filter(pc.field("plain") != plain)
    figures = [("id", "first"), ("first", "min"), ("last", "max"), *((name, "sum") for name in SUMMED)]
    sums, ignored = rows.group_by("plain", use_threads=False).aggregate(figures).to_pylist(), Patterns(settings.ignore)

    def seconds(each: dict[str, float]) -> float | None:
        if asked.event_seconds:
            return asked.event_seconds * each["events_sum"]
        return each["weight_sum"] * settings.unit_seconds if asked.has_weights and settings.unit_seconds else None

    partners = [
        Partner(
            id=each["id_first"],
            name=settings.name_of.get(each["id_first"]),
            events=round(each["events_sum"]),
            sent=round(each["sent_sum"]) if settings.directed else None,
            weight=each["weight_sum"] if asked.has_weights else None,
            seconds=seconds(each),
            first=asked.label(each["first_min"]),
            last=asked.label(each["last_max"]),
            group=settings.group_of.get(each["id_first"]),
        )
        for each in sums
        if not ignored.has(each["id_first"])
    ]
    if -math.inf < asked.start < covered[0] or covered[1] < asked.end < math.inf:
        caveats = [f"The data cover only {asked.label(covered[0])} to {asked.label(covered[1])}.", *caveats]
    start, end = np.clip([asked.start, asked.end], *covered)
    return Partners(
        vertex=asked.vertex,
        start=asked.label(start),
        end=asked.label(end),
        unit=settings.unit,
        caveats=caveats + [f"--ignore leaves out {', '.join(settings.ignore)}."] * bool(settings.ignore),
        partners=sorted(partners, key=lambda each: (-each.events, each.id)),
    )
