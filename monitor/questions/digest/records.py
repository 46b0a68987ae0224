"""The result of `digest`, and the words that its kinds of item share."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import msgspec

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

    def shortened(self, most: int) -> "Digest":
        """Return the same digest with at most so many items of each kind."""
        seen, items = Counter[Kind](), []
        for item in self.items:
            seen[item.kind] += 1
            items += [item] * (seen[item.kind] <= most)
        left_out = Counter(self.left_out) + (seen - Counter(item.kind for item in items))
        return msgspec.structs.replace(self, items=items, left_out=dict(left_out))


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

    def spans(self, stretches: Iterable[tuple[float, float]]) -> list[str]:
        """Write some stretches of time in their order, with a date only where it changes."""
        found, date = [], None
        for stretch in stretches:
            times = []
            for day, clock in map(str.split, dict.fromkeys(map(self.time, stretch))):
                times.append(clock if day == date else f"{day} {clock}")
                date = day
            found.append(f"from {times[0]} to {times[1]}" if times[1:] else f"at {times[0]}")
        return found

    def span(self, first: float, last: float) -> str:
        return self.spans([(first, last)])[0]

    def name(self, vertex: str) -> str:
        return shown_as(vertex, self.settings.name_of)

    def amounts(self, events: float, weight: float) -> str:
        unit = self.settings.unit
        weighed = f" and {plain_number(weight)} {unit}" if unit else f" with a weight of {plain_number(weight)}"
        return several(round(events), "event") + weighed * self.has_weights

    def on(self, type_: str | None) -> str:
        return f" on {self.settings.type_noun} {type_}" if type_ else ""
