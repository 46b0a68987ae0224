"""The usual volume of each pair and each node, and the usual size of a pair's single events."""

from dataclasses import dataclass, field

import numpy as np

from edgetide.core.forecast.levels import COUNT, MEAN, SHORT_PAST, Level, no_levels
from edgetide.core.forecast.loads import LoadForecast, LoadModel
from edgetide.core.forecast.running import Pooled
from edgetide.core.graph.arrays import Floats, Ints, Mask, filled, kept_rows, padded, put_rows
from edgetide.core.graph.edges import Edges, ends, locate, within
from edgetide.core.graph.pair_table import PairTable
from edgetide.core.significance.conventions import OUTLIER
from edgetide.monitor.normal import delay
from edgetide.monitor.normal.observation import Observation

LEAST_SPREAD = 0.45  # of a logarithm; what has never varied may still reach a few times its usual value
VOLUME, SIZE = slice(0, 4), slice(4, 8)  # the two tables of levels in a pair's row


@dataclass
class Variances:
    """The variance of a quantity over time within one subject, and of a new subject's first value."""

    within: Pooled = field(default_factory=Pooled)
    first: Pooled = field(default_factory=Pooled)

    def level(self, table: Floats, mean: Floats | float) -> Level:
        within = self.within.value(1.0)
        between = max(self.first.value(4.0) - within, within)
        return Level.of(table, mean=mean, within=within, between=between, least=LEAST_SPREAD)

    @property
    def spread(self) -> float:
        """The standard deviation of a typical subject."""
        return max(LEAST_SPREAD, float(self.within.value(1.0) ** 0.5))

    def updated(self, table: Floats, mean: Floats | float, values: Floats, trusted: bool) -> Floats:
        """Learn from one value of each subject, and return their new table of levels."""
        level, new = self.level(table, mean), table[:, COUNT] == 0
        squares = np.minimum((values - level.mean) ** 2, (OUTLIER * level.spread) ** 2)
        self.within.add(squares @ ~new, np.count_nonzero(~new))
        self.first.add(squares @ new, np.count_nonzero(new))
        return level.updated(values, trusted)


@dataclass(frozen=True, kw_only=True)
class VolumeForecast:
    pairs: Level  # the log volume of each edge of the window
    heaviest: Floats  # for each of those, the highest log volume that both its ends have had on some edge
    sizes: Level
    nodes: Level  # the mean log volume of each active node's edges
    loads: LoadForecast


@dataclass
class Volumes:
    pairs: PairTable = field(default_factory=lambda: PairTable.of(8))
    nodes: Floats = field(default_factory=no_levels)
    heaviest: Floats = field(default_factory=lambda: np.zeros(0, np.float32))  # each node's peak log volume on an edge
    loads: LoadModel = field(default_factory=LoadModel)
    typical: Pooled = field(default_factory=Pooled)  # the log volume of a node's edges
    pair_variances: Variances = field(default_factory=Variances)
    size_variances: Variances = field(default_factory=Variances)
    node_variances: Variances = field(default_factory=Variances)
    windows: float = 0.0  # learned; it fades as the pairs' counts do

    def forecast(self, window: Observation) -> VolumeForecast:
        nodes = padded(self.nodes, window.size)
        rows, (one, other) = self.pairs.look_up(window.edges), ends(window.edges)
        heaviest = padded(self.heaviest, window.size, np.nan)
        return VolumeForecast(
            pairs=self.pair_variances.level(rows[:, VOLUME], mean=self._like_its_ends(window.edges, nodes)),
            heaviest=filled(np.fmin(heaviest[one], heaviest[other]), -np.inf),
            sizes=self.size_variances.level(rows[:, SIZE], mean=window.log_sizes),
            nodes=self.node_variances.level(nodes.take(window.active, axis=0), mean=self.typical.value()),
            loads=self.loads.forecast(window.node_volume, window.part),
        )

    def presence(self) -> Floats:
        """Return the share of windows that each remembered pair was present in."""
        return self.pairs.rows[:, COUNT] / max(self.windows, 1)

    def pair_level(self, places: Ints) -> Level:
        """Return the expected log volume of some remembered pairs, given by their places in the table."""
        return self.pair_variances.level(self.pairs.rows[places, VOLUME], mean=0.0)

    def usual_volumes(self) -> tuple[Edges, Floats]:
        """Return the remembered pairs, and about how much volume each carries in a window."""
        return self.pairs.keys, self.presence() * np.exp(self.pairs.rows[:, MEAN], dtype=float)

    def raise_peaks(self, window: Observation) -> None:
        """Note each node's heaviest edge at once, even if the node was blamed, since strangers may probe it all day."""
        self.heaviest = padded(self.heaviest, window.size, np.nan) - np.float32(1 / window.long_memory)
        for end in ends(window.edges):
            np.fmax.at(self.heaviest, end, window.log_volume)

    def learn(self, sample: delay.Sample, innocent: Mask, memory: float, trusted: bool) -> None:
        volume, logs = sample.nodes[:, delay.VOLUME], sample.nodes[:, delay.MEAN_LOG]
        present, table = (innocent & (volume > 0)).nonzero()[0], padded(self.nodes, len(innocent))
        self.typical.add(logs[present].sum(), len(present))
        self._learn_pairs(sample.only(~np.isnan(sample.logs)), table, innocent, memory, trusted)
        rows = self.node_variances.updated(table.take(present, axis=0), self.typical.value(), logs[present], trusted)
        put_rows(table, present, rows)
        self.nodes = table
        self.loads.update(volume.astype(float), sample.nodes[:, delay.DEGREE], sample.part, innocent)

    def forget(self, nodes: Mask, pairs: Edges) -> None:
        """Drop the usual volumes of these nodes, and of these sorted pairs."""
        self.pairs.fade([COUNT], np.where(locate(pairs, self.pairs.keys)[1], 0, 1))
        self.nodes = padded(self.nodes, len(nodes)) * ~nodes[:, None]
        self.loads.forget(nodes)

    def keep(self, nodes: Mask) -> None:
        self.nodes, self.heaviest = kept_rows(self.nodes, nodes), kept_rows(self.heaviest, nodes)
        self.pairs.keep(nodes)
        self.loads.keep(nodes)

    def _learn_pairs(self, sample: delay.Sample, nodes: Floats, innocent: Mask, memory: float, trusted: bool) -> None:
        fading: Floats | float = 1 - 1 / memory
        windows, self.windows = self.windows, self.windows * (1 - 1 / memory) + 1
        if windows and not innocent.all():  # a pair that is left out keeps its share of all windows
            fading = np.where(within(self.pairs.keys, innocent), fading, self.windows / windows)
        self.pairs.fade([COUNT], fading)
        prior = self._like_its_ends(sample.edges, nodes)
        with self.pairs.editing(sample.edges, priority=sample.logs) as rows:
            rows[:, VOLUME] = self.pair_variances.updated(rows[:, VOLUME], prior, sample.logs, trusted)
            if (sized := ~np.isnan(sample.sizes)).any():
                sizes = sample.sizes[sized]
                rows[sized, SIZE] = self.size_variances.updated(rows[sized, SIZE], sizes, sizes, trusted)

    def _like_its_ends(self, edges: Edges, nodes: Floats) -> Floats:
        """A pair with no past is expected to be like its ends' other pairs, as far as those ends have a past."""
        count, (one, other) = nodes[:, COUNT], ends(edges)
        means = (count * nodes[:, MEAN] + SHORT_PAST * self.typical.value()) / (count + SHORT_PAST)
        mean: Floats = (means[one] + means[other]) / 2
        return mean
