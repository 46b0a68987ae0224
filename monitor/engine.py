"""The path of a closed window: snapshot, findings, faults, incidents, alerts. `Engine.judge` shows all of it."""

import time
from collections import Counter
from dataclasses import replace
from functools import partial

from edgetide.core.graph.edges import no_edges, nodes_per_vertex
from edgetide.monitor.detection.detector import Detector, Examination, Lesson
from edgetide.monitor.facts import Facts
from edgetide.monitor.history.outcome import Outcome, OutcomeBuilder
from edgetide.monitor.incidents.excuses.parts import find_part
from edgetide.monitor.incidents.excuses.scene import Scene
from edgetide.monitor.incidents.faults import Fault, find_faults, nodes_of, with_joined
from edgetide.monitor.incidents.incident import Incident
from edgetide.monitor.incidents.lifecycle import Share
from edgetide.monitor.incidents.stamp import Stamp
from edgetide.monitor.learned import Learned, Roster
from edgetide.monitor.records import Memory, rounded
from edgetide.monitor.settings import Settings
from edgetide.monitor.stream.calendar import Calendar
from edgetide.monitor.stream.patterns import Patterns
from edgetide.monitor.stream.snapshot import take_snapshot
from edgetide.monitor.stream.windows import Window
from edgetide.monitor.telling.alerts import alert_of, resolution_of
from edgetide.monitor.telling.explanation import Explainer
from edgetide.monitor.telling.sentences import Narrator, Units

DEVIATIONS = 5  # a finding of strength 1 lies about this many standard deviations from its usual figure


class Engine:
    """Judges the windows of one network in order."""

    def __init__(self, settings: Settings, network: str, learned: Learned) -> None:
        self.settings, self.network, self.calendar, self._learned = settings, network, Calendar(settings), learned
        self.detector, self._roster = Detector(settings, learned.knowledge), Roster(settings, learned)
        self.facts, self._ignored = Facts(settings, learned), Patterns(settings.ignore)
        self._roles = nodes_per_vertex(settings.directed)
        if (ignored := self._ignored.among(learned.vertices.ids)).any():
            learned.knowledge.expect_loss_of(ignored.repeat(self._roles))
            self._roster.keep(~ignored)

    def judge(self, window: Window, last: bool = False, maintenance: bool = False, keeps_rows: bool = False) -> Outcome:
        """Judge a closed window, learn from it, and return its records.

        `last` marks the end of the input, where a partly filled window is not a dead feed. Unless `keeps_rows` is
        set, the window's rows are dropped once its snapshot is taken, to save memory.
        """
        learned, outcome = self._learned, self._begin(window, maintenance)
        if not keeps_rows:
            window.collapsed, window.fresh = [], []
        if is_judged := self._assess_feed(outcome, last):
            examined = self._examine(outcome)
            scene = self._scene(examined)
            successions = learned.excuses.successors.find(scene)
            faults = find_faults(examined.verdict.findings, examined.window)
            faults = faults and with_joined(faults, learned.excuses.successors.unexcused(learned.vertices))
            shares = learned.incidents.share_out(faults, examined.window)
            self._report(outcome, shares, scene)
            dropped = self.detector.learn(examined, self._lesson(examined, shares))
            outcome.dropped = list(map(self.calendar.label, dropped))
            if successions:
                outcome.snapshot, outcome.successions = self._roster.replace_vertices(successions, outcome.snapshot)
            ended = learned.incidents.pop_ended(self.settings.length.seconds)
            outcome.alerts += [resolution_of(each, outcome.stamp) for each in ended]
        finished = outcome.finish(self.settings)
        learned.before = outcome.snapshot.edges if is_judged else no_edges()
        if window.events:
            self._roster.note(outcome.snapshot.edges)
        return replace(finished, forgotten=self._roster.take_forgotten())

    def foresee_loss(self, window: Window, is_dated: bool) -> Outcome | None:
        """Return a page for an open window that has already lost too many rows, unless a loss has been reported.

        If `is_dated`, the window's time comes from events, and it will close later as usual. Otherwise no event has
        come yet, and the window only stands for the present moment.
        """
        outage = self._learned.incidents.outage
        if outage.loss or not (loss := self._learned.trickle.cause_of(window.lost, window.taken, is_partial=True)):
            return None
        outcome = self._begin(window, maintenance=False)
        outcome.feed = "dead"
        if not is_dated:  # without traffic, only the clock can make this incident's id differ from another monitor's
            outcome.stamp = replace(outcome.stamp, trail=(repr(time.time()),))
        outcome.alerts += outage.foresee(loss, outcome.stamp, is_dated)
        return replace(outcome.finish(self.settings), is_closed=False)

    def _begin(self, window: Window, maintenance: bool) -> OutcomeBuilder:
        """Take a window's snapshot. If a replaced id is back in it, the succession is undone first."""
        learned = self._learned
        snapshot = take_snapshot(window, learned.vertices, self._ignored, self.settings, self._roster.make_room)
        if undone := learned.excuses.successors.undone(learned.vertices, learned.knowledge.pairs, snapshot.edges):
            snapshot, _ = self._roster.replace_vertices(undone, snapshot)
        learned.trail.add(snapshot, learned.vertices.ids, self._roles)
        start, end = self.calendar.label(window.index), self.calendar.label(window.index + 1)
        return OutcomeBuilder(
            window=window,
            snapshot=snapshot,
            stamp=Stamp(self.network, start, end, tuple(learned.trail.digests)),
            warmup=self.facts.warmup,
            directory=self.facts.directory,
            maintenance=maintenance,
        )

    def _assess_feed(self, outcome: OutcomeBuilder, last: bool) -> bool:
        """Assess the feed, and return whether the window can be judged.

        A window is not judged if it is incomplete, in a dead feed, in a lull or in maintenance. Such windows do not
        count toward resolving an open incident. An empty window does not show that a loss of rows has ended.
        """
        silence, outage, window = self._learned.silence, self._learned.incidents.outage, outcome.window
        if outcome.maintenance:
            return False
        loss = self._loss(outcome, last) or (None if window.events or outage.is_early(outcome.stamp) else outage.loss)
        edges = len(outcome.snapshot.edges)
        outcome.feed = "dead" if loss else silence.assess(window, edges, self.calendar, self.settings, last)
        if loss or not (last and outcome.feed == "dead"):
            since = self.calendar.label(window.index if silence.since is None else silence.since)
            is_alive, seconds = outcome.feed != "dead", self.settings.length.seconds
            outcome.alerts += outage.feed_is(is_alive, outcome.stamp, since, seconds, loss)
        return outcome.feed == "flowing"

    def _loss(self, outcome: OutcomeBuilder, last: bool) -> str | None:
        """Return the main cause if a window has lost a real share of its rows, on the way in or at a limit."""
        window, lost = outcome.window, Counter(outcome.window.lost)
        rows = window.taken or window.events  # a window from an older state has no count of `taken`
        over = {limit: round(events * rows / window.events) for limit, events in outcome.snapshot.lost.items()}
        lost.update(over)
        return self._learned.trickle.assess(lost, max(0, rows - sum(over.values())), is_partial=last)

    def _examine(self, outcome: OutcomeBuilder) -> Examination:
        learned = self._learned
        silent = learned.incidents.long_dead(self._roles * len(learned.vertices), self.settings.relearn_after)
        examined = self.detector.examine(
            outcome.window.index, outcome.snapshot, learned.before, learned.vertices, silent
        )
        outcome.examined, outcome.usual = examined, examined.window.usual_totals()
        return examined

    def _scene(self, examined: Examination) -> Scene:
        learned = self._learned
        return Scene(
            window=examined.window,
            clock=self.calendar.position(examined.window.index),
            now=learned.windows_seen + 1,
            vertices=learned.vertices,
            settings=self.settings,
            open=learned.incidents.open,
        )

    def _report(self, outcome: OutcomeBuilder, shares: list[Share], scene: Scene) -> None:
        """Give an alert for each fault that has no excuse. During warm-up, faults only count towards habits."""
        learned, told = self._learned, []
        explainer = Explainer(
            Narrator(
                window=scene.window,
                directory=outcome.directory,
                calendar=self.calendar,
                groups=learned.knowledge.structure.partition.names,
                units=Units(self.settings.unit, self.settings.type_noun),
            )
        )
        for share in shares:
            excuse = learned.excuses.find(share.fault, scene)
            if outcome.warmup < 1:
                continue
            if excuse and share.incident is None:
                outcome.excused += explainer.excused(share.fault, excuse)
            else:
                told.append(self._tell(outcome, share, scene, explainer))
        assert outcome.examined is not None
        learned.incidents.pass_window(
            outcome.examined.verdict.findings, told, scene.window, self.settings.relearn_after
        )

    def _tell(self, outcome: OutcomeBuilder, share: Share, scene: Scene, explainer: Explainer) -> Incident:
        fault, stamp = share.fault, outcome.stamp
        if part := find_part(fault, scene):
            fault = fault.of_only(part.members.tolist())
        memory = self._memory(fault)
        explanation = explainer.explain(fault, part, memory)
        kind = explanation.kind(fault.lead.is_rise)
        incident, status = self._learned.incidents.enter(share, kind, new_id=partial(stamp.digest, "anomaly", kind))
        incident.absorb(fault, scene.window, memory.burn_in_windows)
        incident.part = part.members.tolist() if part else incident.part
        is_strongest = incident.headline is None or fault.strength > incident.headline.strength
        alert = alert_of(incident, status, fault, explanation, stamp, self.calendar)
        outcome.alerts.append(alert)
        outcome.symptoms[alert.id] = explainer.symptoms(fault, part)
        outcome.explanations[alert.id] = explainer.with_pictures(explanation, fault) if is_strongest else explanation
        return incident

    def _memory(self, fault: Fault) -> Memory:
        """Return the baseline's rates, and for how long a fault's formed or lost edges will echo."""
        rates = self._learned.knowledge.structure.baseline.rates(len(self._learned.vertices), self.settings.directed)
        echoes = fault.channels(self._roles) != ["volume"]
        return Memory(
            formation_rate=rounded(rates.formation),
            dissolution_rate=rounded(rates.dissolution),
            burn_in_windows=rates.burn_in(DEVIATIONS * fault.strength) if echoes else 0,
        )

    def _lesson(self, examined: Examination, shares: list[Share]) -> Lesson:
        incidents, window = self._learned.incidents, examined.window
        accepted = [each for each in incidents.open if each.reason in ("new_baseline", "removed")]
        culprits = [vertex for each in accepted for vertex in each.culprits]
        findings = (each for share in shares if share.incident in accepted for each in share.fault.findings)
        involved = [each.subject.nodes[0] // window.roles for each in findings if each.subject.scope == "node"]
        structural = [each.fault for each in shares if each.fault.channels(self._roles) != ["volume"]]
        return Lesson(
            held=incidents.held(window),
            accepted=nodes_of([*culprits, *involved], window),
            accepts_network=any(each.is_wide for each in accepted),
            burn_in=max(
                (self._memory(each).burn_in_windows for each in structural if self.facts.warmup == 1), default=None
            ),
        )
