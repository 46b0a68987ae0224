"""The result of `digest`, and the words that its kinds of item share."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from edgetide.connectors.durations import DAY
from edgetide.monitor.detection.measure import plain_number, several
from edgetide.monitor.records import SCHEMA, Record
from edgetide.monitor.settings import Settings
from edgetide.monitor.stream.vertices import shown_as

Kind = Literal["incident", "chain", "periodic", "new_pair", "mixing", "near_miss", "excused"]


class Item(Record, frozen=True, kw_only=True):
    kind: Kind
    vertices: list[str]  # a pair's sender comes first, and a chain is in its order
    summary: str
    first: str  # when it began and when it was last seen, within the period
    last: str
    groups: tuple[str, ...] = ()  # that mixed
    type: str | None = None  # of the events of a pair or a chain
    incident: str | None = None  # its id


class Digest(Record, frozen=True, kw_only=True):
    """What deserves a look in one period, with the most notable first."""

    schema: int = SCHEMA
    network: str
    start: str
    end: str
    new_since: str  # a pair is new if it had no event from this time to the start
    caveats: list[str]  # each reason why something might be missing
    left_out: dict[Kind, int]  # the less notable items that are not listed
    items: list[Item]


@dataclass(frozen=True)
class Found:
    """The most notable items of one kind in their order, and how many more there are."""

    items: list[Item]
    left_out: int

    @classmethod
    def first(cls, most: int, items: list[Item]) -> "Found":
        return cls(items[:most], len(items[most:]))


@dataclass(frozen=True)
class Words:
    settings: Settings
    has_weights: bool

    def label(self, moment: float) -> str:
        return datetime.fromtimestamp(round(moment, 3), self.settings.zone).isoformat()

    def time(self, moment: float) -> str:
        pattern = "%Y-%m-%d %H:%M" + ":%S" * bool(self.settings.length.seconds % 60)
        return datetime.fromtimestamp(moment, self.settings.zone).strftime(pattern)

    def span(self, first: float, last: float) -> str:
        """Write a stretch of time, without repeating its date."""
        begin, end = self.time(first), self.time(last)
        is_one_day = last - first < DAY and begin[:10] == end[:10]
        return f"at {begin}" if begin == end else f"from {begin} to {end[11:] if is_one_day else end}"

    def name(self, vertex: str) -> str:
        return shown_as(vertex, self.settings.name_of)

    def amounts(self, events: float, weight: float) -> str:
        unit = self.settings.unit
        weighed = f" and {plain_number(weight)} {unit}" if unit else f" with a weight of {plain_number(weight)}"
        return several(round(events), "event") + weighed * self.has_weights

    def on(self, type_: str | None) -> str:
        return f" on {self.settings.type_noun} {type_}" if type_ else ""
