"""The communities of a network, found or given by the user, with names that last from one fit to the next."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgetide.core.graph.arrays import Ints, Mask, Strings, kept_rows, padded
from edgetide.core.paper.communities import UNPLACED, match_labels

# A new estimate is adopted only if it moves more than this share of the nodes, since adopting it restarts the
# communities' series.
MOVED_SHARE = 0.1


@dataclass
class Partition:
    labels: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # for each node, an index into `names`
    names: list[str] = field(default_factory=list)
    named: int = 0  # how many names have been given out; none is used twice
    version: int = 0

    def of(self, size: int) -> Ints:
        return padded(self.labels, size, UNPLACED)

    def adopt(self, labels: Ints, names: list[str] | None = None) -> None:
        """Take a new partition. Without `names`, it is an estimate, whose communities inherit the old ones' names."""
        old, tolerance = self.of(len(labels)), MOVED_SHARE * (names is None)
        if names is None:
            labels, names = self._inherit(old, labels)
        both = (old != UNPLACED) & (labels != UNPLACED)
        if names != self.names or (old != labels)[both].sum() > tolerance * both.sum():
            self.labels, self.names, self.version = labels, names, self.version + 1
        else:
            self.labels = np.where(old == UNPLACED, labels, old)

    def keep(self, nodes: Mask) -> None:
        self.labels = kept_rows(self.labels, nodes)

    def _inherit(self, old: Ints, labels: Ints) -> tuple[Ints, list[str]]:
        heirs, count = match_labels(old, labels), labels.max(initial=UNPLACED) + 1
        sizes = np.bincount(labels[labels != UNPLACED], minlength=count)
        order = sorted(range(count), key=lambda label: (heirs.get(label, len(self.names)), -sizes[label]))
        names = []
        for label in order:
            self.named += label not in heirs
            names.append(self.names[heirs[label]] if label in heirs else f"c{self.named}")
        return np.r_[np.argsort(order), UNPLACED].astype(np.int64)[labels], names


def given_labels(ids: Strings, groups: Mapping[str, str]) -> tuple[Ints, list[str]]:
    """Label vertices by the user's groups."""
    names = sorted(set(groups.values()))
    places = pc.index_in(ids, value_set=pa.array(list(groups), pa.string())).fill_null(UNPLACED).to_numpy()
    return np.r_[np.searchsorted(names, list(groups.values())), UNPLACED].astype(np.int64)[places], names


def merge_groups(wanted: Sequence[str], names: list[str]) -> list[list[int]] | None:
    """Turn each `a,b,c` of --merge into labels, and skip any that names a community that does not exist.

    Without --merge the result is None, which means that every pair of communities is tested.
    """
    groups = [[name.strip() for name in group.split(",")] for group in wanted]
    return [list(map(names.index, group)) for group in groups if set(group) <= set(names)] if groups else None
