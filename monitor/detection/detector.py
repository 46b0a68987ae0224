"""Examines a window and gives its findings, and then learns from it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from edgetide.core.graph.arrays import Floats, Mask, filled
from edgetide.core.graph.edges import Edges, distinct, ends_of, no_edges, nodes_per_vertex
from edgetide.core.graph.transition import Transition
from edgetide.core.threads import meanwhile
from edgetide.monitor.detection import crowds
from edgetide.monitor.detection.bank import Scored
from edgetide.monitor.detection.calibration import Bar
from edgetide.monitor.detection.change import YOUNG
from edgetide.monitor.detection.cusum import LEAK
from edgetide.monitor.detection.embedding.baseline import Layer
from edgetide.monitor.detection.embedding.layout import Layout
from edgetide.monitor.detection.embedding.paper_tests import PaperTests
from edgetide.monitor.detection.embedding.partition import merge_groups
from edgetide.monitor.detection.family import ROLES, Family
from edgetide.monitor.detection.finding import Verdict
from edgetide.monitor.detection.findings import Finder
from edgetide.monitor.detection.knowledge import Knowledge
from edgetide.monitor.detection.measure import Values
from edgetide.monitor.detection.measures import MEASURES
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.detection.paper_method import PaperMethod
from edgetide.monitor.settings import EvidenceKind, Settings
from edgetide.monitor.stream.calendar import Calendar, season_slots
from edgetide.monitor.stream.snapshot import Snapshot
from edgetide.monitor.stream.vertices import VISIT, Vertices

LATEST = 256  # windows whose indices are kept, to say when a change began


@dataclass(frozen=True, kw_only=True)
class Examination:
    """One window, with all that the detector made of it."""

    window: Observation
    verdict: Verdict
    tests: PaperTests | None  # the paper's tests, on the window's embedding
    is_ranked: bool  # the baseline was long enough for those tests
    scored: Scored | None
    crowded: Scored | None
    bar: Bar


@dataclass(frozen=True, kw_only=True)
class Lesson:
    """What the open incidents say that the detector may learn from a window. The masks are of nodes."""

    held: Mask  # nodes that are dead, failing or in maintenance, which must not be learned as normal
    accepted: Mask  # nodes whose present behaviour becomes normal, along with its effect on the totals
    accepts_network: bool  # the present behaviour of the whole network becomes normal
    burn_in: int | None  # windows for which this one's anomalous edges will echo; None if they are not anomalous


class Detector:
    def __init__(self, settings: Settings, knowledge: Knowledge) -> None:
        self._settings, self._known, self._calendar = settings, knowledge, Calendar(settings)
        self._roles, self._slots = nodes_per_vertex(settings.directed), season_slots(settings)
        self.onlooker: Callable[[Observation, dict[Family, Values], int, Bar], None] | None = None  # for `explain`

    def examine(self, index: int, snapshot: Snapshot, before: Edges, vertices: Vertices, silent: Mask) -> Examination:
        """Return a window's findings. The nodes in `silent` get none for their silence, which has been reported."""
        known, settings, slot = self._known, self._settings, self._slot(index)
        window = self._observe(index, snapshot, before, vertices)
        is_ranked = window.transition is not None and known.structure.baseline.is_ready
        await_tests = meanwhile(partial(self._paper_tests, window, vertices), len(window.edges) // 4)
        bar = known.calibration.bar(settings.false_alarms, index)
        scored = known.series.score(self._measured(window, bar), slot, self._slots, bar, window.newcomers)
        crowded = scored and known.crowds.score(crowds.observe(scored), 0, 1, bar, window.newcomers)
        scored = scored and replace(scored, scores=scored.scores * self._wanted(scored, window, silent))
        tests, layout = await_tests(), window.layout()
        if settings.is_paper:
            verdict = PaperMethod(window, layout, tests).verdict() if layout and tests else Verdict()
        elif scored:
            verdict = Finder(
                window=window,
                table=known.series.table,
                scored=scored,
                crowded=crowded,
                bar=bar,
                latest=[*known.latest, index],
                relearn_after=settings.relearn_after,
            ).verdict()
        else:
            verdict = Verdict()
        return Examination(
            window=window, verdict=verdict, tests=tests, is_ranked=is_ranked, scored=scored, crowded=crowded, bar=bar
        )

    def learn(self, examined: Examination, lesson: Lesson) -> list[int]:
        """Learn from a window, and return the earlier windows that the stationarity check dropped from the baseline."""
        known, window, settings, height = self._known, examined.window, self._settings, examined.bar.height
        known.traces.add(window.index, _trace(window))
        await_pairs = meanwhile(partial(known.pairs.add, window.edges, settings.long_memory), len(window.edges) // 4)
        top = 0.0
        for bank, scored in ((known.series, examined.scored), (known.crowds, examined.crowded)):
            if scored:
                is_total = scored.batch.of_scope("network")
                accepted = scored.batch.at(lesson.accepted) | is_total & lesson.accepted.any() | lesson.accepts_network
                accepted &= scored.have_changed(height)
                accepted |= self._settling(scored, window) & (known.settles_in == 1)
                bank.learn(scored, height, scored.batch.at(lesson.held), accepted, settings.relearn_after)
                top = max(top, float(np.minimum(scored.at_once, scored.scores).max()))
        if len(known.latest) > 2 * YOUNG and top < height and not known.structure.baseline.is_echo(window.index):
            known.calibration.add(top)
        if window.types:
            known.types.add(distinct(window.type_keys), settings.long_memory)
        known.settles_in = max(known.settles_in - 1, 0)
        known.transitions += bool(known.latest)
        known.latest = [*known.latest[1 - LATEST :], window.index]
        dropped = self._learn_structure(examined, lesson)
        await_pairs()
        return dropped

    def forget(self, kinds: set[EvidenceKind]) -> None:
        """Learn the measures of some kinds anew, while all else goes on being judged."""
        known, names = self._known, [each.name for each in MEASURES if kinds.intersection(each.kinds)]
        known.series.restart([name for name in known.series.table.names if name.partition("/")[0] in names])
        if "types" in kinds:
            known.types = type(known.types)()

    def _observe(self, index: int, snapshot: Snapshot, before: Edges, vertices: Vertices) -> Observation:
        known, settings, size = self._known, self._settings, self._roles * len(vertices)
        structure, events = known.structure, filled(snapshot.events, 1.0 if known.has_weights else snapshot.volume)
        transition = Transition.between(before, snapshot.edges) if len(before) else None
        if known.latest and (gap := index - known.latest[-1] - 1) > 0:  # the CUSUMs fade during a gap, such as a night
            known.series.table.scale_sums(LEAK**gap)
        known.note_weights(snapshot.volume, events)
        structure.take_groups(vertices.ids, settings)
        # The communities have changed, so their series start again.
        if known.communities != structure.partition.version:
            known.series.restart([name for name in known.series.table.names if name.endswith(("/group", "/groups"))])
            known.communities = structure.partition.version

        def embed() -> Layout | None:
            is_ready = structure.baseline.is_ready
            layout = structure.embed(before, transition, size, settings) if transition and is_ready else None
            _ = layout and layout.steps  # compute the steps now, since this may be running on a spare thread
            return layout

        return Observation(
            index=index,
            size=size,
            roles=self._roles,
            edges=snapshot.edges,
            events=events,
            weights=snapshot.volume if known.has_weights else None,
            small_weight=known.small_weight,
            unit=settings.unit,
            is_duration=settings.is_duration,
            failures=snapshot.failures,
            types=snapshot.types,
            before=before,
            transition=transition,
            newcomers=vertices.are_newcomers().repeat(self._roles),
            known_pairs=known.pairs,
            known_types=known.types,
            labels=structure.partition.of(size),
            communities=len(structure.partition.names),
            layout=meanwhile(embed, len(snapshot.edges) // 4),
            usual=cache(partial(known.series.table.usual, slot=self._slot(index))),
        )

    def _measured(self, window: Observation, bar: Bar) -> dict[Family, Values]:
        """Take every measure. In a directed network, the senders and the receivers are separate families."""
        measured = {}
        for measure in MEASURES:
            for scope in measure.scopes:
                if (values := measure.observe(window, scope)) is None:
                    continue
                if scope == "node" and window.roles == 2:
                    for parity, role in enumerate(ROLES):
                        measured[Family.of(measure, scope, role)] = values.among(values.subjects % 2 == parity)
                else:
                    measured[Family.of(measure, scope)] = values
        if self.onlooker:
            self.onlooker(window, measured, self._slot(window.index), bar)
        return measured

    def _wanted(self, scored: Scored, window: Observation, silent: Mask) -> Mask:
        """Return the series that may give findings. The others still learn, to be ready when they are wanted."""
        batch, without = scored.batch, set(self._settings.without)
        wanted: Mask = batch.spread_out(
            [without.isdisjoint(each.kinds) and each.measure.is_judged(window) for each in batch.families]
        )
        wanted &= ~(scored.batch.at(silent) & (batch.figure == 0))
        wanted &= ~(self._settling(scored, window) & ~scored.is_rise)
        if "newcomers" in without:
            wanted &= ~batch.at(window.newcomers)
        if (groups := merge_groups(self._settings.merge, self._known.structure.partition.names)) is not None:
            for series in np.flatnonzero(batch.of_scope("groups")):
                wanted[series] &= any(set(ends_of(batch.keys[series])) <= set(each) for each in groups)
        return wanted

    def _settling(self, scored: Scored, window: Observation) -> Mask:
        """Return the counts that --ignore has just made smaller: those of some nodes, and those of the network."""
        batch, known = scored.batch, self._known
        if not known.settles_in:
            return np.zeros(len(batch.keys), bool)
        is_own = scored.batch.at(np.isin(np.arange(window.size), known.settling)) & batch.of_scope("node")
        found: Mask = (is_own | batch.of_scope("network")) & batch.is_count
        return found

    def _paper_tests(self, window: Observation, vertices: Vertices) -> PaperTests | None:
        layout = window.layout()
        return None if layout is None else self._known.structure.paper_tests(layout, vertices.ids, self._settings)

    def _learn_structure(self, examined: Examination, lesson: Lesson) -> list[int]:
        """Add a transition to the baseline, unless its edges are anomalous or echo an anomaly."""
        structure, window = self._known.structure, examined.window
        structure.just_formed = window.transition.formation if window.transition else no_edges()
        if lesson.accepts_network:  # the baseline is of the old network, and has to fill up with the new one
            structure.baseline.echoes_until = None
            self.forget({"embedding"})
        elif lesson.burn_in is not None:
            structure.baseline.burn_in(window.index, lesson.burn_in)
        if window.transition is None or structure.baseline.is_echo(window.index):
            return []
        regulars = ~window.newcomers[:: self._roles] | (structure.baseline.learned < VISIT)
        return structure.learn(
            Layer(window.index, window.transition), window.layout(), examined.tests, regulars, self._settings
        )

    def _slot(self, index: int) -> int:
        return self._calendar.slot(index, self._settings.season_windows, self._slots)


def _trace(window: Observation) -> Floats:
    """Return each node's figure in each channel, beside its usual one."""
    rows = np.full((window.size, 3, 2), np.nan, np.float32)
    if window.transition:
        rows[:, 0, 0] = window.sums("node", window.transition.formation)
        rows[:, 1, 0] = window.sums("node", window.transition.dissolution)
    rows[:, 2, 0] = np.minimum(window.sums("node", window.edges, window.volume), 1e38)
    for channel, measure in enumerate(window.totals_by_channel.values()):
        rows[:, channel, 1] = window.usual_of(measure, "node", window.subjects("node"))
    return rows
