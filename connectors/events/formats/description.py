"""How a format of events is described."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Format:
    """Where the rows of one kind of log keep an event, and which of its rows are not events.

    `time`, `src` and `dst` each list alternative columns or JSON paths, and a row takes the first that it has.
    """

    name: str  # as --format takes it
    title: str  # as people know it
    time: tuple[str, ...]
    src: tuple[str, ...]
    dst: tuple[str, ...]
    marks: tuple[str, ...] = ()  # any one of these columns shows the format; by default, having all three fields does
    only: tuple[str, str] | None = None  # rows are edges only where this column has this value
    absent: tuple[str, ...] = ()  # an end with one of these values makes the row no edge, which is not an error
    omitted: tuple[str, ...] = ()  # weights that a JSON row leaves out when they are unset, and that then count as 0
    flows: bool = False  # a row is written when its flow ends, and so comes long after the time that it gives
    footer: str | None = None  # from a line that starts with this until the next header, nothing is an edge
    headerless: tuple[str, ...] = ()  # the columns of a file without a header
    row: str | None = None  # a pattern that only the start of such a file's rows matches
