"""The path of a closed window: snapshot, transition, expectation, evidence, verdict, incident. See `Engine.judge`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from edgetide.core.graph.edges import nodes_per_vertex
from edgetide.core.graph.transition import Transition
from edgetide.core.threads import meanwhile
from edgetide.monitor.alerts.blame.attribution import Attribution, attribute
from edgetide.monitor.alerts.incidents.lifecycle import Account, Stamp
from edgetide.monitor.alerts.incidents.outcome import Outcome, OutcomeBuilder
from edgetide.monitor.alerts.incidents.severity import reach
from edgetide.monitor.alerts.telling.explanation import Explainer
from edgetide.monitor.alerts.telling.sentences import Units
from edgetide.monitor.alerts.verdict.score import volume_ratio
from edgetide.monitor.evidence.reading import Reading
from edgetide.monitor.evidence.totals import usual_totals
from edgetide.monitor.learning import EngineState, Judged, Learner
from edgetide.monitor.normal.embedder import Embedded
from edgetide.monitor.normal.observation import Observation
from edgetide.monitor.normal.partition import merge_groups
from edgetide.monitor.records import Alert
from edgetide.monitor.settings import Settings
from edgetide.monitor.stream.calendar import Calendar
from edgetide.monitor.stream.snapshot import Snapshot, take_snapshot
from edgetide.monitor.stream.vertices import Directory, Ignored
from edgetide.monitor.stream.windows import Window


class Engine:
    """Judges the windows of one network in order."""

    def __init__(self, settings: Settings, network: str, state: EngineState) -> None:
        self.settings, self.network, self.state = settings, network, state
        self.calendar = Calendar(settings)
        self._ignored = Ignored(settings.ignore)
        self._names = settings.name_of
        self.learner = Learner(settings, state)
        self.learner.ignore(self._ignored.among(state.vertices.ids))

    @property
    def warmup(self) -> float:
        return min(1.0, self.state.windows_learned / self.settings.warmup)

    @property
    def directory(self) -> Directory:
        return Directory(self.state.vertices.ids, self.settings.directed, self._names)

    def judge(self, window: Window, last: bool = False, incomplete: bool = False, maintenance: bool = False) -> Outcome:
        """Judge a closed window, learn from it, and return its records.

        `last` marks the end of the input, where a partly filled window is not a dead feed. An `incomplete` window is
        known to have lost events, and counts as a dead feed.
        """
        state = self.state
        snapshot = take_snapshot(window, state.vertices, self._ignored, self.settings, self.learner.make_room)
        outcome = OutcomeBuilder(
            window=window,
            snapshot=snapshot,
            stamp=Stamp(self.network, self.calendar.label(window.index), self.calendar.label(window.index + 1)),
            warmup=self.warmup,
            directory=self.directory,
            maintenance=maintenance,
        )
        if self._assess_feed(outcome, last, incomplete):
            observation = self._observe(window.index, snapshot)
            self.learner.refit_if_due()
            embedded = self._start_paper_tests(outcome, observation)
            expected = state.normal.expect(observation)
            examination = state.evidence.examine(observation, expected)
            readings = self._wanted(examination.readings)
            verdict = state.judge.decide(readings, window.index, self.settings.false_alarms)
            judged = self._attribute(Judged(observation, expected, examination, verdict))
            self._note(outcome, judged)
            if judged.found:
                self._report(outcome, judged, judged.found)
            dropped = self.learner.learn(judged, embedded, paged=outcome.has_paged)
            outcome.embedded = embedded()
            outcome.dropped = list(map(self.calendar.label, dropped))
            ended = self.learner.age_incidents(readings, observation.size)
            outcome.alerts += [incident.resolution(outcome.stamp) for incident in ended]
        finished = outcome.finish(self.settings.false_alarms)
        forgotten = self.learner.keep_snapshot_and_forget(
            snapshot.edges, has_events=bool(window.events), is_whole=outcome.is_whole
        )
        return replace(finished, forgotten=forgotten)

    def accept_as_normal(self, page: Alert, latest: Alert) -> None:
        """Learn the incident of these two alerts as normal."""
        self.learner.accept_as_normal(page, latest)

    def _assess_feed(self, outcome: OutcomeBuilder, last: bool, incomplete: bool) -> bool:
        """Assess the feed, and return whether the window can be compared with the one before it.

        No transition spans a dead feed or maintenance, and a lull is not judged. Such windows do not count toward
        resolving an open incident.
        """
        state, window = self.state, outcome.window
        if outcome.maintenance:
            return False
        slot, edges = self.calendar.slots(window.index, self.settings.season_windows)[0], outcome.snapshot.edges
        outcome.feed = "dead" if incomplete else state.silence.assess(window, len(edges), slot, self.settings)
        if not (last and outcome.feed == "dead"):
            since = self.calendar.label(window.index if state.silence.since is None else state.silence.since)
            outcome.alerts += state.incidents.feed_is(outcome.feed != "dead", outcome.stamp, since)
        return outcome.feed == "flowing" and state.before is not None

    def _observe(self, index: int, snapshot: Snapshot) -> Observation:
        state, roles = self.state, nodes_per_vertex(self.settings.directed)
        assert state.before is not None
        slot, part = self.calendar.slots(index, self.settings.season_windows)
        return Observation(
            index=index,
            size=roles * len(state.vertices),
            roles=roles,
            edges=snapshot.edges,
            volume=snapshot.volume,
            events=snapshot.events,
            before=state.before,
            transition=Transition.between(state.before, snapshot.edges),
            season=self.settings.season_windows,
            slot=slot,
            part=part,
            long_memory=self.learner.long_memory,
        )

    def _wanted(self, readings: list[Reading]) -> list[Reading]:
        """Apply --without and --merge. Evidence that is switched off still learns, to be ready when it is wanted."""
        without = set(self.settings.without)
        wanted = [reading for reading in readings if not without.intersection(reading.symptom.kinds)]
        if self.state.volume_warmup:
            wanted = [each for each in wanted if "volume" not in (each.symptom.channel, *each.symptom.kinds)]
        groups = merge_groups(self.settings.merge, self.state.normal.partition.names)
        return wanted if groups is None else [_only_among(groups, reading) for reading in wanted]

    def _attribute(self, judged: Judged) -> Judged:
        """Find the causes of an anomalous window. If they are all habits, the window is normal after all."""
        state, window, expected = self.state, judged.window, judged.expected
        if not judged.verdict.anomalous:
            return judged
        has_calls = self.settings.directed and (self.settings.is_duration or not self.settings.unit)
        timing = state.evidence.amounts.call_times(window, expected) if has_calls else None
        found = attribute(judged.verdict, expected.axes.of_node, state.incidents.suspects, timing, window.roles)
        news = state.habits.without_habits(
            state.incidents.without_told(found), self.calendar.position(window.index), self.settings, self.directory
        )
        judged = replace(judged, habitual=tuple(node for node in found.culprits if node not in news.culprits))
        if news is not found and not any(cause.decisive for cause in news.causes):
            return replace(judged, verdict=judged.verdict.excused(), is_habit=True)
        return replace(judged, found=news if self.warmup == 1 else None)

    def _note(self, outcome: OutcomeBuilder, judged: Judged) -> None:
        """Give the window's record its verdict and what was expected."""
        state, window = self.state, judged.window
        outcome.observation, outcome.verdict = window, judged.verdict if self.warmup == 1 else None
        outcome.expected = usual_totals(judged.examination.readings, window, judged.expected.volume.pairs)
        state.traces.add(window, judged.expected)
        is_weighed = "volume" not in self.settings.without and not state.volume_warmup
        outcome.volume_ratio = volume_ratio(window, judged.expected) if is_weighed else 0.0

    def _start_paper_tests(self, outcome: OutcomeBuilder, window: Observation) -> Callable[[], Embedded | None]:
        """Embed the window with the rolling baseline. No verdict rests on that, so it runs beside the rest."""
        baseline, dim = self.state.baseline, self.settings.dim
        outcome.is_ranked = bool(len(window.before)) and baseline.is_ready
        if not outcome.is_ranked:
            return lambda: None
        return meanwhile(lambda: baseline.embed(window.transition, window.size, dim), len(window.active))

    def _report(self, outcome: OutcomeBuilder, judged: Judged, found: Attribution) -> None:
        window, expected = judged.window, judged.expected
        explainer = Explainer(
            window=window,
            expected=expected,
            baseline=self.state.baseline,
            normal=self.state.normal,
            directory=outcome.directory,
            units=Units.of(self.settings, window),
        )

        def account_of(part: Attribution) -> Account:
            explanation, first = explainer.explain(part), part.since(window.index)
            if first < window.index:
                explanation = replace(explanation, summary=f"{explanation.summary}, since {self.calendar.short(first)}")
            return Account(
                explanation=explanation,
                reach=reach(part, window, expected),
                since=self.calendar.label(first),
                windows=window.index - first + 1,
            )

        told = self.state.incidents.report(found, account_of, outcome.stamp, window.roles)
        outcome.alerts = [*(alert for alert, _, _ in told), *outcome.alerts]
        for alert, explanation, part in told:
            opens_incident = alert.status == "firing"
            outcome.explanations[alert.id] = (
                explainer.with_pictures(explanation, part) if opens_incident else explanation
            )


def _only_among(groups: list[list[int]], reading: Reading) -> Reading:
    """Leave a reading of merges with only the pairs of communities that lie within one of the groups."""
    if reading.symptom.community != "merge":
        return reading
    wanted = np.array([any(set(pair) <= set(group) for group in groups) for pair in reading.subjects.tolist()], bool)
    return replace(reading, surprise=reading.surprise * wanted, trials=int(wanted.sum()))
