"""The path of a closed window: snapshot, transition, embedding, evidence, verdict, incident. See `Engine.judge`."""

from dataclasses import dataclass, field

import numpy as np

from edgetide.connectors.files.lookups import read_lookup
from edgetide.core.arrays import Mask
from edgetide.core.edges import Edges, at_any_node, degrees, nodes_per_vertex, renumbered
from edgetide.core.transition import Transition
from edgetide.monitor.alerts.attribution import attribute
from edgetide.monitor.alerts.explanation import explain
from edgetide.monitor.alerts.incidents import Incidents, Stamp
from edgetide.monitor.alerts.outcome import Outcome, OutcomeBuilder
from edgetide.monitor.alerts.severity import Severity
from edgetide.monitor.alerts.verdict import Judge, Verdict
from edgetide.monitor.evidence import AllEvidence
from edgetide.monitor.evidence.base import Examination, Observation
from edgetide.monitor.normal.baseline import Baseline, Layer
from edgetide.monitor.normal.partition import given_labels, read_groups
from edgetide.monitor.settings import Settings
from edgetide.monitor.stream.calendar import Calendar
from edgetide.monitor.stream.silence import Silence
from edgetide.monitor.stream.snapshot import Snapshot, take_snapshot
from edgetide.monitor.stream.vertices import Directory, Ignored, Vertices
from edgetide.monitor.stream.windows import Window

FIRST_CALIBRATED = 10  # transitions learned; before that, scores say more about the models than about the stream
LONG_MEMORY = 500  # windows, or four seasons if that is longer


@dataclass
class EngineState:
    """All that the engine has learned about one network. This is what is saved."""

    vertices: Vertices = field(default_factory=Vertices)
    before: Edges | None = None  # the last snapshot; None when no transition may start from it
    silence: Silence = field(default_factory=Silence)
    baseline: Baseline = field(default_factory=Baseline)
    evidence: AllEvidence = field(default_factory=AllEvidence)
    judge: Judge = field(default_factory=Judge)
    severity: Severity = field(default_factory=Severity)
    incidents: Incidents = field(default_factory=Incidents)
    windows_seen: int = 0  # with data
    windows_learned: int = 0
    echo_until: int | None = None  # the last window of the latest burn-in
    odd_windows: list[int] = field(default_factory=list)  # the anomalous ones of the last season


class Engine:
    def __init__(self, settings: Settings, network: str, knowledge: EngineState) -> None:
        self.settings, self.network, self.knowledge = settings, network, knowledge
        self.calendar = Calendar(settings)
        self._ignored = Ignored(settings.ignore)
        self._names, self._groups = read_lookup(settings.names), read_groups(settings.groups)
        self._long_memory = max(LONG_MEMORY, 4 * settings.season_windows)
        self._ends = nodes_per_vertex(settings.directed)
        if (ignored := self._ignored.among(knowledge.vertices.ids)).any():
            self._keep(~ignored)

    @property
    def warmup(self) -> float:
        return min(1.0, self.knowledge.windows_learned / self.settings.warmup)

    def judge(self, window: Window, last: bool = False, incomplete: bool = False) -> Outcome:
        """`last` marks the end of the input, where a partly filled window is no dead feed.

        An `incomplete` window is known to have lost events, and counts as one.
        """
        known = self.knowledge
        snapshot = take_snapshot(window, known.vertices, self._ignored, self.settings)
        stamp = Stamp(self.network, self.calendar.label(window.index), self.calendar.label(window.index + 1))
        draft = OutcomeBuilder(
            window, snapshot, stamp, self.warmup, self._directory(), self._in_maintenance(window.index)
        )
        if self._has_transition(draft, last, incomplete):
            observation = self._observe(window.index, snapshot)
            examination = self._examine(observation)
            verdict = known.judge.decide(examination.readings, self.settings.false_alarms)
            draft.note(observation, verdict, self._severity(observation))
            if draft.state == "anomalous":
                self._report(draft, observation, verdict)
            self._learn(draft, observation, examination, verdict)
            draft.alerts += known.incidents.pass_window(stamp, self.settings.history)
        outcome = draft.finish(self.settings.false_alarms)
        self._move_on(draft)
        return outcome

    def _has_transition(self, draft: OutcomeBuilder, last: bool, incomplete: bool) -> bool:
        """No transition spans a dead feed or maintenance, and a lull is not judged. Nor is either a sign of calm."""
        known = self.knowledge
        if draft.maintenance:
            return False
        slot, edges = self.calendar.slots(draft.window.index, self.settings.season_windows)[0], draft.snapshot.edges
        draft.feed = "dead" if incomplete else known.silence.assess(draft.window, len(edges), slot, self.settings)
        if not (last and draft.feed == "dead"):
            draft.alerts += known.incidents.feed_is(draft.feed != "dead", draft.stamp)
        return draft.feed == "flowing" and known.before is not None

    def _observe(self, index: int, snapshot: Snapshot) -> Observation:
        known, size = self.knowledge, self._ends * len(self.knowledge.vertices)
        assert known.before is not None
        transition = Transition.between(known.before, snapshot.edges)
        embedded = known.baseline.embed(transition, size, self.settings.dim) if len(known.before) else None
        slot, part = self.calendar.slots(index, self.settings.season_windows)
        return Observation(
            size=size,
            edges=snapshot.edges,
            volume=snapshot.volume,
            before=known.before,
            transition=transition,
            baseline=known.baseline,
            embedded=embedded,
            slot=slot,
            part=part,
            long_memory=self._long_memory,
            trusting=self.warmup < 1 or self._is_expected(index),
            in_echo=known.echo_until is not None and index <= known.echo_until,
        )

    def _examine(self, observation: Observation) -> Examination:
        """Evidence that is switched off still learns, so that it is ready when it is switched on again."""
        whole = Examination([], [])
        for kind, evidence in self.knowledge.evidence.by_kind().items():
            examination = evidence.examine(observation)
            whole.readings.extend(() if kind in self.settings.without else examination.readings)
            whole.lessons.extend(examination.lessons)
        return whole

    def _severity(self, observation: Observation) -> float:
        severity = self.knowledge.severity.measure(observation, self.settings.directed, self.warmup < 1)
        return 0.0 if "volume" in self.settings.without else severity

    def _report(self, draft: OutcomeBuilder, observation: Observation, verdict: Verdict) -> None:
        known, index = self.knowledge, draft.window.index
        found = attribute(verdict, observation, known.incidents.suspects)
        told = known.incidents.report(
            found, lambda part: explain(part, observation, draft.directory, self.settings), draft.stamp
        )
        draft.alerts = [*(alert for alert, _ in told), *draft.alerts]
        draft.explanations = {alert.id: explanation for alert, explanation in told}
        burn_in = max(explanation.memory.burn_in_windows for _, explanation in told)
        known.echo_until = max(known.echo_until or index, index + min(burn_in, self.settings.history))
        known.odd_windows = [*(odd for odd in known.odd_windows if odd >= index - self.settings.season_windows), index]

    def _learn(
        self, draft: OutcomeBuilder, observation: Observation, examination: Examination, verdict: Verdict
    ) -> None:
        """Anomalous windows stay out, unless they have lasted, or come back at the same time of the season."""
        known, index = self.knowledge, draft.window.index
        goes_on = draft.state == "anomalous" and all(alert.status != "firing" for alert in draft.alerts)
        if known.windows_learned >= FIRST_CALIBRATED and not goes_on:
            known.judge.learn(verdict)
        if draft.state != "anomalous" or observation.trusting:
            for lesson in examination.lessons:
                lesson()
            known.windows_learned += 1
            draft.dropped = [self.calendar.label(dropped) for dropped in self._extend_baseline(index, observation)]
        for incident in known.incidents.open:
            if incident.anomalous >= self.settings.relearn_after and not incident.relearning:
                incident.relearning = 1
                self._soften(incident.nodes, incident.broad, observation.size)

    def _is_expected(self, index: int) -> bool:
        """Whether a change is being learned, or this time of the season was anomalous the last time too."""
        relearning = any(incident.relearning for incident in self.knowledge.incidents.open)
        return relearning or index - (self.settings.season_windows or -1) in self.knowledge.odd_windows

    def _extend_baseline(self, index: int, observation: Observation) -> list[int]:
        baseline = self.knowledge.baseline
        formed = np.where(
            observation.degree_before > 0, observation.formed, observation.degree / observation.return_boost
        )
        baseline.presence.add(observation.degree > 0, observation.degree, formed)
        if not len(observation.before):
            return []
        layer = Layer(index, observation.transition, observation.node_volume.astype(np.float32))
        dropped = baseline.add(layer, observation.embedded, self.settings.history)
        if baseline.needs_partition() and self._groups:
            labels, names = given_labels(self.knowledge.vertices.ids, self._groups)
            baseline.partition.adopt(np.repeat(labels, self._ends), names)
        elif baseline.needs_partition():
            baseline.find_partition(observation.size, self.settings.communities)
        return dropped

    def _soften(self, culprits: list[int], whole_network: bool, size: int) -> None:
        nodes = np.isin(np.arange(size), culprits) | whole_network
        for evidence in self.knowledge.evidence.by_kind().values():
            evidence.soften(nodes, whole_network)
        if whole_network:
            self.knowledge.baseline.learned = 0

    def _move_on(self, draft: OutcomeBuilder) -> None:
        """Remember the snapshot, and forget vertices that are long gone or were only ever seen in anomalies."""
        known, edges = self.knowledge, draft.snapshot.edges
        whole = draft.feed == "flowing" or (draft.feed == "lull" and not draft.window.events)
        known.before = edges if whole and not draft.maintenance else None
        if not draft.window.events:
            return
        known.windows_seen += 1
        count = len(known.vertices)
        present = at_any_node(degrees(edges, self._ends * count), self.settings.directed)
        known.vertices.last_seen = np.where(present, known.windows_seen, known.vertices.last_seen)
        learned = at_any_node(known.baseline.presence.read(self._ends * count)[0], self.settings.directed)
        crowded = count > 0.9 * self.settings.max_vertices
        patience = np.where(learned, self.settings.history if crowded else self._long_memory, 0 if crowded else 2)
        gone = known.windows_seen - known.vertices.last_seen > patience
        if gone.sum() > (0.01 if crowded else 0.1) * count:  # renumbering rewrites the state, so it is done in bulk
            self._keep(~gone)

    def _keep(self, vertices: Mask) -> None:
        known, nodes = self.knowledge, np.repeat(vertices, self._ends)
        known.vertices.keep(vertices)
        known.before = None if known.before is None else renumbered(known.before, nodes)
        for part in (known.baseline, known.severity, known.incidents):
            part.keep(nodes)
        for evidence in known.evidence.by_kind().values():
            evidence.keep(nodes)

    def _directory(self) -> Directory:
        return Directory(self.knowledge.vertices.ids, self.settings.directed, self._names)

    def _in_maintenance(self, index: int) -> bool:
        periods, start = self.settings.maintenance_periods, self.calendar.start
        return any(first < start(index + 1) and start(index) < last for first, last in periods)
