"""How a format of events is described."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from edgetide.core.graph.arrays import Mask

Clues = Callable[[str], Any]  # given the name of one of a format's `clues`, returns that column as text
Record = dict[str, Any]


@dataclass(frozen=True, kw_only=True, eq=False)
class Format:
    """Where the rows of one kind of log keep an event, and which of its rows are not events.

    `time`, `src` and `dst` each list alternative columns or JSON paths, and a row takes the first that is set.
    """

    name: str  # as --format takes it
    title: str  # as people know it
    time: tuple[str, ...]
    src: tuple[str, ...]
    dst: tuple[str, ...]
    # Any one of these columns identifies the format. Without marks, a time, a source and a destination together do.
    marks: tuple[str, ...] = ()
    only: tuple[str, str] | None = None  # rows are edges only where this column has this value
    absent: tuple[str, ...] = ()  # a row with one of these values at an end is skipped, and is not an error
    omitted: tuple[str, ...] = ()  # weights that a row leaves out when they are unset, and that then count as 0
    weights: tuple[str, ...] = ()  # the columns that hold a row's bytes, best first, of which one is suggested
    ports: tuple[str, ...] = ()  # the alternatives for the destination's port, which is suggested as the type
    failed: tuple[str, ...] = ()  # rules for --failed, best first, of which one is suggested
    utc: bool = False  # its times have no offset, and are in UTC whatever --timezone says
    traffic: bool = True  # the source called the destination, so the direction matters
    flows: bool = False  # a row is written when its flow ends, and so comes long after the time that it gives

    # The fields below are for formats in which the time and the two ends do not tell the whole story.
    # Extra fields that the format reads, each with the columns that may hold it.
    clues: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    is_reply: Callable[[Clues], Mask] | None = None  # which rows go from a server back to its client
    reply_ports: tuple[str, ...] = ()  # where such a row has the server's port
    sampled: tuple[str, ...] = ()  # weights that must be multiplied by the clue `sampling`
    zero_is_unset: bool = False  # if a row's time is 0, use the next alternative
    # For some paths, a function that turns the value into a vertex id, such as a pod's name into its workload.
    vertex_of: Mapping[str, Callable[[str], str]] = field(default_factory=dict)
    aliases: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # the columns that a flag's value stands for
    # Rows whose clue `stage` has one of these values are skipped, because the same event is logged again later.
    repeats: tuple[str, ...] = ()
    from_line: Callable[[str], Record | None] | None = None  # reads a line of syslog that has no key=value pairs
    unpack: Callable[[Record], list[Record] | None] | None = None  # splits a JSON object that holds many events

    # The layout of delimited text.
    footer: str | None = None  # from a line that starts with this until the next header, nothing is an edge
    headerless: tuple[str, ...] = ()  # the columns of a file without a header
    row: str | None = None  # a pattern that only the start of such a file's rows matches
    banner: str | None = None  # a pattern that only the first line of such a file matches
