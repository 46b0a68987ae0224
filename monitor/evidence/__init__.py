"""The kinds of evidence. To add one, write a dataclass that follows `Evidence` and give it a field here."""

from dataclasses import dataclass, field

from edgetide.monitor.evidence.activity import Activity
from edgetide.monitor.evidence.base import Evidence
from edgetide.monitor.evidence.destinations import Destinations
from edgetide.monitor.evidence.embedding import EmbeddingEvidence
from edgetide.monitor.evidence.newcomers import Newcomers
from edgetide.monitor.evidence.totals import Totals
from edgetide.monitor.evidence.volume import Volume


@dataclass
class AllEvidence:
    activity: Activity = field(default_factory=Activity)
    newcomers: Newcomers = field(default_factory=Newcomers)
    destinations: Destinations = field(default_factory=Destinations)
    totals: Totals = field(default_factory=Totals)
    volume: Volume = field(default_factory=Volume)
    embedding: EmbeddingEvidence = field(default_factory=EmbeddingEvidence)

    def by_kind(self) -> dict[str, Evidence]:
        return vars(self)
