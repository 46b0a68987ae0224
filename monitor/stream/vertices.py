"""Numbers the known vertices from 0. A vertex is added when it first appears, and forgetting.py says when it goes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgetide.connectors.events.id_spellings import other_forms, plain_form
from edgetide.core.graph.arrays import Floats, Ints, Mask, Strings, largest, padded
from edgetide.core.graph.edges import ends_of
from edgetide.core.graph.ids import Ids, recoded
from edgetide.monitor.stream.patterns import Patterns

IGNORED, NO_ROOM = -1, -2  # given in place of a number to a vertex that --ignore or --max-vertices leaves out
VISIT = 12  # windows; sightings within so many are one visit, and after a silence this long the visit is over

# Given new ids that do not all fit, their weights, and a mask of the known vertices in the same window, it may forget
# some known vertices. It returns a mask of those that it kept, and the sorted positions of the new ids to admit.
MakeRoom = Callable[[Strings, Floats, Mask], tuple[Mask, Ints]]


@dataclass
class Vertices:
    """The ids of the known vertices, and when each was seen. A vertex's number is its position in `ids`."""

    ids: pa.StringArray = field(default_factory=lambda: pa.array([], pa.string()))
    last_seen: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # in windows with data; 0 if never
    first_seen: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    longest_gap: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # from one sighting to the next
    spellings: dict[str, str] = field(default_factory=dict)  # the ids that are not in their plain form, by that form

    def __len__(self) -> int:
        return len(self.ids)

    def number(
        self, ids: Sequence[Ids], weights: Floats, ignored: Patterns, most: int, make_room: MakeRoom | None = None
    ) -> Ints:
        """Return the vertex number of each id in the given columns, or IGNORED or NO_ROOM if it is left out.

        New ids are added in sorted order, so that numbers do not depend on the order of events. If they would exceed
        `most` vertices, `make_room` decides which are added. Without it, those with the greatest total weight are.
        Another spelling of an id gets that id's number.
        """
        dictionary, numbers = recoded(ids, self.ids)
        if numbers.max() < (known := len(self)):
            return numbers
        numbers = self._as_first_spelled(dictionary, numbers, rows=len(weights))
        unknown = np.flatnonzero(numbers >= known)
        codes = numbers[unknown] - known
        met = np.flatnonzero(np.bincount(codes))
        met = met[pc.sort_indices(dictionary[known:].take(met)).to_numpy()]
        new = dictionary[known:].take(met)
        wanted, room = ~ignored.among(new), max(0, most - known)
        chosen = np.flatnonzero(wanted)
        if len(chosen) > room:
            weight = np.bincount(codes, weights[unknown % len(weights)]).astype(float)[met[chosen]]
            if make_room:
                present = np.bincount(numbers, minlength=known)[:known] > 0
                kept, admitted = make_room(new.take(chosen), weight, present)
                chosen = chosen[admitted]
                if not kept.all():
                    numbers = (
                        np.where(kept, np.cumsum(kept) - 1, NO_ROOM).astype(numbers.dtype).take(numbers, mode="clip")
                    )
            else:
                chosen = np.sort(chosen[largest(weight, room)]) if room else chosen[:0]
        given = np.full(len(dictionary) - known, IGNORED)
        given[met[wanted]] = NO_ROOM
        given[met[chosen]] = len(self) + np.arange(len(chosen))
        numbers[unknown] = given[codes]
        self.ids = pa.concat_arrays([self.ids, added := new.take(chosen)])
        self.spellings |= spellings_of(added)
        self.last_seen, self.first_seen = padded(self.last_seen, len(self)), padded(self.first_seen, len(self))
        self.longest_gap = padded(self.longest_gap, len(self))
        return numbers

    def keep(self, vertices: Mask) -> None:
        """Forget the vertices outside the mask, which renumbers the rest."""
        self.ids, self.last_seen = self.ids.filter(pa.array(vertices)), self.last_seen[vertices]
        self.first_seen, self.longest_gap = self.first_seen[vertices], self.longest_gap[vertices]
        is_kept = (
            pc.is_in(pa.array(self.spellings.values(), pa.string()), self.ids).to_pylist() if self.spellings else []
        )
        self.spellings = dict(compress(self.spellings.items(), is_kept))

    def are_newcomers(self) -> Mask:
        """Return a mask of the vertices whose sightings so far are all within one visit."""
        newcomers: Mask = self.last_seen - self.first_seen < VISIT
        return newcomers

    def as_known(self, name: str) -> str:
        """Return the spelling by which the vertex with this id is known, if it is."""
        plain = plain_form(name) if name else name
        return name if pc.index(self.ids, name).as_py() >= 0 else self.spellings.get(plain, plain)

    def _as_first_spelled(self, dictionary: Strings, numbers: Ints, rows: int) -> Ints:
        """Give each unknown id the code of its known spelling, or else of the one that comes first in the rows."""
        known = len(self)
        odd = other_forms(dictionary[known:])
        if not (odd or self.spellings):
            return numbers
        places = np.flatnonzero(numbers >= known)
        codes = pc.unique(numbers[places[np.argsort(places % rows, kind="stable")]]).to_numpy().tolist()
        forms = [
            odd.get(code - known, name) for code, name in zip(codes, dictionary.take(codes).to_pylist(), strict=True)
        ]
        same = pc.index_in(pa.array([self.spellings.get(form, form) for form in forms]), self.ids).to_pylist()
        first, recoding = dict[str, int](), np.arange(len(dictionary), dtype=numbers.dtype)
        for code, form, number in zip(codes, forms, same, strict=True):
            recoding[code] = first.setdefault(form, code) if number is None else number
        return recoding[numbers]


def spellings_of(ids: Strings) -> dict[str, str]:
    """Return the ids that are not in their plain form, by that form."""
    return {plain: str(ids[place]) for place, plain in other_forms(ids).items()}


@dataclass(frozen=True)
class Directory:
    """Translates node numbers into the ids, roles and display names that alerts show.

    In a directed network each vertex has two nodes, one as a sender and one as a receiver.
    """

    ids: Strings
    directed: bool
    names: dict[str, str]

    def id(self, node: int) -> str:
        return str(self.ids[int(node) // 2 if self.directed else int(node)])

    def ends(self, edge: int) -> tuple[str, str]:
        """Return the ids at the two ends of an edge, the sender first."""
        src, dst = sorted(ends_of(edge), key=lambda node: self.directed and node % 2)
        return self.id(src), self.id(dst)

    def role(self, node: int) -> str | None:
        return ("sender", "receiver")[node % 2] if self.directed else None

    def shown(self, node: int) -> str:
        return shown_as(self.id(node), self.names)


def shown_as(vertex: str, names: Mapping[str, str]) -> str:
    """Return how a sentence refers to a vertex: by display name and id if it has a name, and otherwise by id."""
    if vertex in names:
        return f"{names[vertex]} ({vertex})"
    return f"#{vertex}" if vertex.isdecimal() else vertex  # a bare number would read as a count
