"""Tells from their names, or from the log format, which columns may hold a weight or a count."""

import re
from typing import NamedTuple

from edgetide.connectors.events.fields import Header
from edgetide.connectors.events.id_advice import are_addresses
from edgetide.connectors.events.names import words
from edgetide.monitor.offline.advice.sample import Sample
from edgetide.monitor.settings import TIME_UNIT

# The patterns are matched against a name in lower case, with a space between its words.
NEVER = re.compile(
    r"\b(u?ids?|\w*ports?|status|codes?|labels?|class|types?|flags?|address|index|seq|ts|timestamp|epoch|date|start|end"
    r"|ttl|timeout|limit|window|offset|interval|rate|per|[bp]ps|err(or)?s?|fail\w*|retr\w+|drop\w*|lost|missed)\b"
)
AVERAGED = re.compile(r"\b(avg|average|mean|median|max|p\d\d+)\b|^min ")
THING = (
    "(event|call|req|request|flow|conn|connection|session|msg|message|e?mail|trip|ride|flight|contact|hit|query|querie"
    "|transaction|record|span|login|visit)"
)
COUNT = re.compile(
    rf"n|(total )?(counts?|cnt)|((n|num|number|total|count) ?(of )?)?{THING}s|{THING}s? ?(count|cnt|total)"
)
DURATION = re.compile(r"duration|latency|elapsed|\b(dur|rtt|took|time taken|(resp|response|request|service) ?time)\b")
SIZES = (  # in order of preference, each with its unit
    (re.compile(r"bytes?\b|octets?\b|\b[io]?byts?\b"), "bytes"),
    (re.compile(r"(packets|pkts)\b|\b(packet|pkt) (count|cnt)\b"), "packets"),
    (re.compile(r"\b(size|len|length|volume|amount)$"), None),
)
OF_FLOWS = re.compile(r"packets|pkts|\bflow|port\b|\bproto")  # between addresses
AS_COUNT, AS_SIZE = "is named as a number of events", "is named as a size"


class Candidate(NamedTuple):
    column: str
    unit: str | None
    why: str  # completes "The column 'x' ..."


def count_columns(sample: Sample) -> list[Candidate]:
    names = sorted(_summable(sample), key=lambda name: name.count("."))
    return [Candidate(name, None, AS_COUNT) for name in names if COUNT.fullmatch(sample.own_words(name))]


def weight_columns(sample: Sample) -> list[Candidate]:
    """Return the columns that may be the weight, best first: a duration, then bytes, then packets.

    For flows the sizes come first, since a leak does not show in their duration.
    If the rows are sums, a column with any plural for a name, such as `passengers`, may be what was summed.
    """
    fields = sample.fields
    if (known := fields.format).weights:
        header = Header(fields.columns, nested=frozenset(fields.columns))
        why = f"holds the size of each row in this format, {known.title}"
        return [Candidate(name, "bytes", why) for name in header.present(known.weights)]
    names = sorted(_summable(sample), key=lambda name: len(words(name).split()))  # `bytes` comes before `bytes_in`
    found = [Candidate(name, None, "is named as one") for name in names if sample.words(name) in ("weight", "weights")]
    durations = [Candidate(name, unit_of(name), "is named as a duration") for name in names if is_duration(name)]
    sizes = [Candidate(name, unit, AS_SIZE) for named, unit in SIZES for name in names if named.search(words(name))]
    are_flows = any(OF_FLOWS.search(words(name)) for name in fields.columns) and are_addresses(sample.survey.ids)
    found += sizes + durations if are_flows else durations + sizes
    plurals = [name for name in names if re.fullmatch(r"[a-z]{3,15}s|value|total|sum", sample.words(name))]
    sums = plurals if sample.survey.is_summed else []
    return found + [Candidate(name, None, "is an amount in rows that are summed by pair and time") for name in sums]


def unit_of(name: str) -> str | None:
    """
    >>> [unit_of(name) for name in ("durationMs", "Latency (us)", "orig_bytes", "num_pkts", "duration")]
    ['ms', 'us', 'bytes', 'packets', None]
    """
    if TIME_UNIT.fullmatch(last := words(name).rpartition(" ")[2]):
        return last
    return next((unit for pattern, unit in SIZES if pattern.search(words(name))), None)


def is_duration(name: str) -> bool:
    """A unit of time alone does not make a duration if it may be a part of a date, such as `hour`, or of a rate."""
    *others, last = words(name).split() or [""]
    has_unit = last in ("ms", "us", "ns", "msec", "usec", "millis", "micros", "nanos", "seconds", "secs", "minutes")
    return bool(DURATION.search(words(name))) or (has_unit and others != ["time"])


def _summable(sample: Sample) -> list[str]:
    return [name for name in sample.free if not NEVER.search(sample.words(name))]
