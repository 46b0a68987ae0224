"""What the detector remembers of a network's structure: the rolling baseline, and the communities in its embedding."""

from dataclasses import dataclass, field

from edgetide.core.graph.arrays import Mask, Strings
from edgetide.core.graph.edges import Edges, no_edges, nodes_per_vertex, renumbered, with_an_edge
from edgetide.core.graph.transition import Transition
from edgetide.monitor.detection.embedding.baseline import Baseline, Layer
from edgetide.monitor.detection.embedding.layout import Layout
from edgetide.monitor.detection.embedding.paper_tests import PaperTests
from edgetide.monitor.detection.embedding.partition import Partition, given_labels, merge_groups
from edgetide.monitor.settings import Settings


@dataclass
class Structure:
    baseline: Baseline = field(default_factory=Baseline)
    partition: Partition = field(default_factory=Partition)
    just_formed: Edges = field(default_factory=no_edges)  # in the last window

    def embed(self, before: Edges, transition: Transition, size: int, settings: Settings) -> Layout | None:
        """Embed Y and Z of a window together with the baseline. The result is None if no edge has ever changed.

        The paper's method decides by the embedding alone, and so gets the exact one.
        """
        embedder, transitions = self.baseline.embedder, [*self.baseline.transitions, transition]
        roles = nodes_per_vertex(settings.directed)
        if settings.is_paper:
            embedded = embedder.embed_exactly(transitions, with_an_edge([before], size), roles, settings.dim)
        else:
            embedded = embedder.embed(transitions, size, settings.dim, least=roles * len(self.partition.names))
        return None if embedded is None else Layout(embedded, transitions, self.just_formed, size)

    def paper_tests(self, layout: Layout, ids: Strings, settings: Settings) -> PaperTests:
        """Return the paper's tests of the window, which every window's record has."""
        tested, roles = layout.embedded.tested, nodes_per_vertex(settings.directed)
        study = layout.embedded.study
        _ = study.network, study.vertices  # run the lazy tests now, since this may be a spare thread
        return PaperTests(
            study=study,
            labels=self.partition.of(layout.size)[tested],
            names=self.partition.names,
            merges=merge_groups(settings.merge, self.partition.names),
            level=settings.level,
            id_of=lambda row: str(ids[int(tested[row]) // roles]),
        )

    def take_groups(self, ids: Strings, settings: Settings) -> None:
        """Label the vertices by the user's groups, if there are any."""
        if settings.group_of:
            labels, names = given_labels(ids, settings.group_of)
            self.partition.adopt(labels.repeat(nodes_per_vertex(settings.directed)), names)

    def learn(
        self, layer: Layer, layout: Layout | None, tests: PaperTests | None, regulars: Mask, settings: Settings
    ) -> list[int]:
        """Add a normal transition to the baseline, and return the windows that the stationarity check dropped."""
        dropped = self.baseline.add(layer, tests.stationarity if tests else None, settings.level, settings.history)
        if layout and self.baseline.is_refit_due and not settings.group_of:
            count = settings.communities or (None if self.baseline.is_recount_due else len(self.partition.names))
            self.partition.adopt(layout.communities(count, nodes_per_vertex(settings.directed), regulars))
        return dropped

    def keep(self, nodes: Mask) -> None:
        self.baseline.keep(nodes)
        self.partition.keep(nodes)
        self.just_formed = renumbered(self.just_formed, nodes)
