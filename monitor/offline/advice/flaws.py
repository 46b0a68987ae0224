"""Checks the columns' values against their roles, to find input that would be misread."""

import re
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np
import pyarrow.compute as pc

from edgetide.connectors.durations import DAY, HOUR, MINUTE, spell
from edgetide.connectors.events.formats.generic import GENERIC
from edgetide.connectors.events.id_advice import Flaw, are_addresses, id_flaws
from edgetide.connectors.events.names import words
from edgetide.connectors.events.profile import LEAST_ROWS, MOST, Column
from edgetide.connectors.events.times import parse_times
from edgetide.core.graph.arrays import Floats
from edgetide.monitor.offline.advice.sample import Sample

NEARLY_ALL = 0.9
LOG_NAME = r"(?i:.*\.log(\.\d+)?|/var/log/.*|(xml)?wineventlog.*|(udp|tcp|http):\w+|syslog|journald?|stdout|stderr)"
CALLER = re.compile(r"\b(user|username|account|client|caller|src|sender)\b")
# Words that say which end a column is or that it holds ids, and nothing of what those ids stand for.
OF_ANY_END = re.compile(
    r"\b(src|source|from|orig|origin|start|dst|dest|destination|target|to|end|head|tail|left|right|first|second|other"
    r"|parent|child|ego|alter|id|idx|index|no|num|number|key|code|.)\b|\d|id$"
)
THING = re.compile(
    "(item|product|sku|movie|film|book|song|track|artist|video|page|article|paper|post|thread|topic|tag|course|job|ad"
    "|repo|project|file|document|doc|resource|app|game|venue|place|store|shop|merchant|business|order|server|host"
    "|computer|device|door|room|group|channel)s?"
)
PERSON = re.compile(r"u|.*(er|or|ee|ent|ant)|person|friend|contact|account|employee|staff")
REQUEST_ID = re.compile(
    r"\b(audit|request|req|transaction|txn|correlation|call|operation|event|message|query) ?(uu?)?id$|^(uu?)?id$"
)
STAGE = re.compile(r"\b(stage|phase)$")
END_TIME = re.compile(r"(\w+ )?(end|ended|stop|stopped|finish|finished|until|left|terminus) ?(time\w*|ts|date\w*|at)?")
MOST_STAGES = 9
MOST_COLUMNS = 20  # that are tried as the stage, since each takes a pass over the input
LONG = 5 * MINUTE  # a contact that lasts longer spans several of the windows that contacts are watched in


def flaws_of(sample: Sample) -> Iterator[Flaw]:
    """Yield the flaws in the order in which they should be mended, since mending one may end or reveal a later one."""
    yield from _log_name(sample)
    yield from id_flaws(sample.survey.ids, lambda: sample.ends)
    for find in (_two_kinds, _loops, _stages, _half_clock, _intervals):
        yield from find(sample)


def _log_name(sample: Sample) -> Iterator[Flaw]:
    """Report a `source` column that names the log which a row came from, as in the exports of log platforms."""
    if sample.options.src or sample.words(sample.name_of("src")) != "source":
        return
    src, dst = sample.ends
    callers = [name for name in sample.free if CALLER.search(words(name))]
    is_export = "sourcetype" in (names := set(map(sample.words, sample.free))) and "targettype" not in names
    has_few = len(src.distinct) <= (5 if "source type" in names else 2 if callers else 0) and len(src) >= 10
    is_label = is_export or (has_few and "target type" not in names)
    if not src.overlap(dst) and (src.is_like(LOG_NAME) or is_label) and not are_addresses(src.values):
        yield Flaw(
            f"the column {src.name!r} seems to name the log, as in {src.first(1)[0]!r}, and not who acted. Pass --src "
            f"with one of {', '.join(map(repr, (callers or sample.free)[:10]))}, or with {src.name!r} if that is right"
        )


def _two_kinds(sample: Sample) -> Iterator[Flaw]:
    """Report two columns that number different things, such as users and items that are each numbered from 1.

    The names are enough if one is a person and the other a thing. Otherwise there are two signs: self-loops occur about
    as often as chance predicts, or both columns count up from the same number and one stops far earlier. One sign is
    enough, unless both names mean people (such as follower and friend), who are more likely to share one numbering.
    """
    one, other = ("".join(OF_ANY_END.sub(" ", sample.words(sample.name_of(end))).split()) for end in ("src", "dst"))
    is_one_noun = one[:4] == other[:4] or one[-4:] == other[-4:]  # as in pickup_zone and dropoff_zone
    things = [bool(THING.fullmatch(noun)) for noun in (one, other)]
    people = [bool(PERSON.fullmatch(noun)) and not THING.fullmatch(noun) for noun in (one, other)]
    if not (one and other) or is_one_noun or sample.fields.format is not GENERIC:
        return
    src, dst = sample.ends
    if not (src.is_numeric and dst.is_numeric and src.overlap(dst)):
        return
    sent, received = (Counter(end.first(len(end))) for end in (src, dst))
    by_chance, loops = sum(sent[name] * received[name] for name in sent) / len(src), sample.survey.loops
    is_plain = any(things) and any(people) and not {one, other} & {"server", "host", "computer", "device"}
    signs = (loops and by_chance / 3 <= loops <= 3 * by_chance + 2), _are_numbered_apart(src, dst)
    if is_plain or (all if all(people) else any)(signs):
        what = f"{src.name!r} and {dst.name!r} seem to number different things, so equal numbers are not one vertex"
        yield Flaw(what, "id_prefixes", f"{one},{other}", is_plain)


def _are_numbered_apart(*ends: Column) -> bool:
    """Return whether two columns each count up from the same number without gaps, and one stops well short."""
    few, many = sorted((np.unique(end.numbers) for end in ends), key=len)
    has_gaps = any(len(each) < NEARLY_ALL * (each[-1] - each[0] + 1) for each in (few, many))
    return bool(few[0] == many[0] <= 1 and not has_gaps and len(few) < MOST * len(many))


def _loops(sample: Sample) -> Iterator[Flaw]:
    if (loops := sample.survey.loops) >= max(LEAST_ROWS / 2, NEARLY_ALL * sample.summary.events):
        yield Flaw(
            f"{loops:,} of {sample.summary.events:,} rows go from a vertex to itself, so there is next to nothing to "
            "watch. Pass --src and --dst with two columns that differ"
        )


def _stages(sample: Sample) -> Iterator[Flaw]:
    """Report requests that are logged once at each stage. Each should be one event, at the last stage that all reach.

    The fix is clear if a column is named as the stage. Any other column is suspected if nearly all requests have the
    same value in their first row, and the user then has to decide.
    """
    named = [name for name in sample.free if STAGE.search(words(name))]
    others = sample.free[:MOST_COLUMNS] if sample.fields.format is GENERIC else []
    ids = [name for name in sample.free if REQUEST_ID.search(words(name))] if named or others else []
    for request in map(sample.column, ids[:3]):
        rows, requests = len(request), len(request.values.unique())
        if not (rows / MOST_STAGES <= requests < NEARLY_ALL * rows and rows == len(sample.events)):
            continue
        if NEARLY_ALL * _combinations(request, *sample.ends) > requests:
            continue
        for stage in map(sample.column, named[:1] or others):
            is_label = len(stage) == rows and 1 < len(stage.values.unique()) <= MOST_STAGES
            if is_label and _combinations(request, stage) >= NEARLY_ALL * rows and (named or _opens(stage, request)):
                counts = Counter(filter(None, stage.first(rows)))
                best = max(reversed(counts), key=lambda name: min(counts[name], 0.99 * requests))
                what = f"rows with one {request.name!r} are one request, logged at each stage that {stage.name!r} names"
                yield Flaw(what, "where", f"{stage.name}={best}", bool(named) and counts[best] >= NEARLY_ALL * requests)


def _opens(stage: Column, request: Column) -> bool:
    """Return whether nearly all of many requests have the same word in their first row."""
    firsts = stage.values.take(pc.index_in(request.values.unique(), request.values))
    most = pc.max(pc.value_counts(firsts).field("counts")).as_py()
    return bool(most >= max(LEAST_ROWS / 2, NEARLY_ALL * len(firsts))) and not stage.is_numeric


def _combinations(*columns: Column) -> int:
    return len(pc.binary_join_element_wise(*(column.values for column in columns), "\n").unique())


def _half_clock(sample: Sample) -> Iterator[Flaw]:
    """Report a 12-hour clock without AM and PM. Rows that are otherwise in order jump back by half a day at 1:00."""
    survey, is_utc = sample.survey, sample.fields.is_utc
    if not survey.out_of_order or not (sample.summary.has_local_times or is_utc):
        return
    offset = datetime.fromtimestamp(survey.last, UTC if is_utc else survey.settings.zone).utcoffset()
    lead = offset.total_seconds() if offset else 0
    if not np.isin((survey.rows.ticks + lead) % DAY // HOUR, range(1, 13)).all():
        return
    if len(sample.column(sample.name_of("time")).like(r"(?i:.*[\d ][ap]\.?m\b.*)")):
        return
    times = sample.events.time + lead
    steps = np.diff(times)[np.diff(times // DAY) == 0]
    steps = -steps if np.sum(steps < 0) > 2 * np.sum(steps > 0) else steps  # the newest may come first
    if (steps < -6 * HOUR).any() and np.mean(steps < -HOUR) < 0.2:
        yield Flaw(
            "the times seem to be on a 12-hour clock without AM and PM: no hour is 0 or over 12, and the rows fall "
            "back from noon to the morning of the same date. Export them with AM and PM, or on a 24-hour clock"
        )


def _intervals(sample: Sample) -> Iterator[Flaw]:
    """Report long contacts that have a start and an end, and would count only in their first window.

    Flows and trips are not reported, because it is right to count each of them once, at its start.
    """
    is_journey = are_addresses(sample.survey.ids) or "origin" in words(sample.name_of("src"))
    if sample.options.time or sample.fields.format is not GENERIC or is_journey:
        return
    for name in [name for name in sample.free if END_TIME.fullmatch(sample.words(name))][:1]:
        start = sample.name_of("time")
        seconds = _lengths(sample, start, name)
        if 3 * seconds[seconds > LONG].sum() > seconds.sum():
            yield Flaw(
                f"rows last for up to {spell(seconds.max())}, until their {name!r}, but each would count only in the "
                f"window in which it starts. Export a row for every minute or so of each, or pass --time {start!r} to "
                "count only the starts"
            )


def _lengths(sample: Sample, start: str, end: str) -> Floats:
    """Return the seconds between two columns of times, in the notation under which most of them are plausible."""
    found = []
    for spelling in [sample.options.time_format] if sample.options.time_format else ["dmy", "mdy"]:
        starts, ends = (parse_times(sample.column(name).values[:10_000], spelling, UTC) for name in (start, end))
        seconds = ends - starts if len(ends) == len(starts) else np.empty(0)
        found.append(seconds[seconds >= 0])
    return max(found, key=lambda seconds: (len(seconds), -seconds.sum()))
