"""The measures of `--method paper`. They are never observed, since the paper's tests make their findings."""

from dataclasses import dataclass

import numpy as np

from edgetide.core.graph.transition import Channel
from edgetide.monitor.detection.measure import Evidence, Measure, Values, Voice, several
from edgetide.monitor.detection.measures.formed import Formed
from edgetide.monitor.detection.measures.lost import Lost
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.detection.subjects import Scope, Subject


@dataclass(frozen=True)
class Movement(Measure):
    """A movement that the paper's tests found. Alerts describe it by the number of edges that came with it."""

    name: str
    label: str
    channel: Channel
    verb: str = "moved"
    where: str = ""
    kinds = ("embedding",)

    def observe(self, window: Observation, scope: Scope) -> Values | None:
        return None

    def evidence(self, window: Observation, subject: Subject) -> Evidence:
        edges = getattr(window.transition, self.channel)
        own = edges[window.of(subject, edges)]
        return Evidence(own, np.ones(len(own)))

    def describe(self, voice: Voice) -> str:
        return self.with_edges(voice.observed)

    def with_edges(self, count: float) -> str:
        edges = several(count, "new edge" if self.channel == "formation" else "lost edge")
        return f"{self.verb} in the embedding, with {edges} {self.where}".rstrip()


MOVEMENTS = {
    "formation": Movement(Formed.name, Formed.label, "formation"),
    "dissolution": Movement(Lost.name, Lost.label, "dissolution"),
}
OF_COMMUNITIES = (
    Movement("formed_across", "new edges between groups", "formation"),
    Movement("formed_within", "new edges within groups", "formation"),
)
