"""Collects what the engine made of one window, and writes it as records."""

import math
from dataclasses import dataclass, field
from datetime import datetime

from edgetide.core.graph.edges import at_any_node, degrees, nodes_per_vertex
from edgetide.core.graph.transition import Channel
from edgetide.monitor.detection.detector import Examination
from edgetide.monitor.detection.ranking import Ranking, ranking_of
from edgetide.monitor.incidents.stamp import Stamp
from edgetide.monitor.records import Alert, ExcusedFinding, PaperTest, State, Succession, WindowRecord, rounded
from edgetide.monitor.settings import Settings
from edgetide.monitor.stream.contents import Contents
from edgetide.monitor.stream.silence import Feed
from edgetide.monitor.stream.snapshot import Snapshot
from edgetide.monitor.stream.vertices import Directory
from edgetide.monitor.stream.windows import Window
from edgetide.monitor.telling.explanation import Explanation
from edgetide.monitor.telling.oddities import Oddity, oddities
from edgetide.monitor.telling.symptoms import Symptom


@dataclass(frozen=True)
class Outcome:
    window: WindowRecord
    alerts: list[Alert]
    explanations: dict[str, Explanation]  # by alert id; the longer account that the page draws from
    symptoms: dict[str, list[Symptom]] = field(default_factory=dict)  # by alert id; what rules are matched against
    forgotten: dict[str, int] = field(default_factory=dict)  # vertices, by reason: `one_off`, `absent` or `crowded`
    oddities: list[Oddity] = field(default_factory=list)
    ranking: Ranking | None = field(default=None, compare=False)  # of the vertices, if the window was judged
    is_closed: bool = True  # otherwise the alerts came early, and `window` is no record to keep
    new_season: str | None = None  # that the monitor took up after this window
    contents: Contents | None = None  # of a closed window, if the network keeps them for an archive


@dataclass
class OutcomeBuilder:
    window: Window
    snapshot: Snapshot
    stamp: Stamp
    warmup: float
    directory: Directory
    maintenance: bool
    feed: Feed = "flowing"
    examined: Examination | None = None
    usual: dict[Channel, float] = field(default_factory=dict)  # the network's totals
    excused: list[ExcusedFinding] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    explanations: dict[str, Explanation] = field(default_factory=dict)
    symptoms: dict[str, list[Symptom]] = field(default_factory=dict)
    dropped: list[str] = field(default_factory=list)
    successions: list[Succession] = field(default_factory=list)

    @property
    def state(self) -> State:
        if self.feed == "dead":
            return "no_data"
        if self.warmup < 1:
            return "warming_up"
        return "anomalous" if self.explanations else "normal"

    def finish(self, settings: Settings) -> Outcome:
        edges, examined = self.snapshot.edges, self.examined
        transition, tests = (examined.window.transition, examined.tests) if examined else (None, None)
        verdict = examined.verdict if examined and self.warmup == 1 else None
        size = nodes_per_vertex(self.directory.directed) * len(self.directory.ids) * bool(len(edges))
        degree = examined.window.degree if examined else degrees(edges, size)
        record = WindowRecord(
            network=self.stamp.network,
            window_start=self.stamp.start,
            window_end=self.stamp.end,
            state=self.state,
            score=_score(verdict.p_value) if verdict else 0.0 if self.feed == "lull" and self.warmup == 1 else None,
            p_value=rounded(verdict.p_value) if verdict else None,
            threshold=_score(settings.threshold),
            scores={channel: _score(p_value) for channel, p_value in verdict.p_values.items()} if verdict else {},
            warmup=rounded(self.warmup),
            events=self.window.events,
            self_loops=self.snapshot.self_loops,
            vertices=int(at_any_node(degree, self.directory.directed).sum()),
            edges=len(edges),
            formed=len(transition.formation) if transition else None,
            dissolved=len(transition.dissolution) if transition else None,
            volume=float(self.snapshot.volume.sum()),
            expected={channel: rounded(total) for channel, total in self.usual.items()},
            dim=tests.study.dim if tests else None,
            joint=self._paper_test("joint"),
            formation=self._paper_test("formation"),
            dissolution=self._paper_test("dissolution"),
            flagged=tests.flagged(settings.most_flagged) if tests and settings.most_flagged else None,
            maintenance=self.maintenance,
            new_baseline=any(alert.reason == "new_baseline" for alert in self.alerts),
            baseline_dropped=self.dropped,
            over_limit=self.snapshot.over_limit,
            successions=self.successions,
            excused=self.excused,
        )
        start = datetime.fromisoformat(self.stamp.start).timestamp()
        unusual = oddities(verdict.findings, self.directory, start) if verdict else []
        ranking = ranking_of(examined, self.directory.ids, settings.is_paper) if examined and verdict else None
        return Outcome(record, self.alerts, self.explanations, self.symptoms, oddities=unusual, ranking=ranking)

    def _paper_test(self, channel: str) -> PaperTest:
        if self.examined is None or not self.examined.is_ranked:
            return PaperTest()
        if (tests := self.examined.tests) is None:  # nothing has changed, in the baseline or now
            return PaperTest(statistic=0.0, p_value=1.0, vertices_flagged=0)
        network, vertices = tests.study.network[channel], tests.study.vertices[channel]
        top = int(vertices.statistic[0].argmax())
        return PaperTest(
            statistic=rounded(network.statistic[0]),
            p_value=rounded(network.p_value[0]),
            vertices_flagged=vertices.count_below(tests.level),
            top_vertex=tests.id_of(top),
            top_vertex_statistic=rounded(vertices.statistic[0, top]),
            top_vertex_p_value=rounded(vertices.p_value_of(vertices.statistic[:, top])[0]),
        )


def _score(p_value: float) -> float:
    return rounded(abs(math.log10(p_value)))
