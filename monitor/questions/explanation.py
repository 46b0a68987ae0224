"""Says why a vertex did or did not page in one window, by judging that window again and recording its measures."""

import math
from collections.abc import Iterable, Sequence
from datetime import datetime

from edgetide.core.errors import UsageError
from edgetide.core.graph.events import Events
from edgetide.monitor.archive.events import replayed
from edgetide.monitor.archive.layout import states_in
from edgetide.monitor.archive.reading import Archive
from edgetide.monitor.archive.states import unpacked_state
from edgetide.monitor.detection.calibration import Bar
from edgetide.monitor.detection.family import Family
from edgetide.monitor.detection.measure import Values
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.history.outcome import Outcome
from edgetide.monitor.history.timeline import seconds
from edgetide.monitor.network import Network, NetworkState
from edgetide.monitor.questions.thresholds import Threshold, Trial
from edgetide.monitor.records import SCHEMA, Alert, ExcusedFinding, Record, State, WindowRecord, rounded
from edgetide.monitor.rules.controls import Controls
from edgetide.monitor.rules.rule import Rule
from edgetide.monitor.settings import Settings
from edgetide.monitor.state.monitored import MonitoredNetwork
from edgetide.monitor.stream.calendar import Calendar, season_slots
from edgetide.monitor.stream.patterns import Patterns
from edgetide.monitor.stream.windows import OpenWindows
from edgetide.monitor.telling.edge_figures import exact

EXCUSES = {
    "habit": "it does this regularly",
    "successor": "one id has replaced another",
    "reported": "it paged before the settings changed",
    "part": "its part of the network has paged already",
}
UNJUDGED = {
    "warming_up": "The monitor was still warming up, so nothing could page.",
    "no_data": "The feed was dead or had lost rows, so the window was not judged.",
}


class Measured(Record, frozen=True, kw_only=True):
    """One measure of the vertex, or of one of its pairs."""

    measure: str
    vertices: list[str]  # the vertex, or the two ends of a pair with the sender first
    role: str | None
    observed: float
    usual: float
    pages_at: float | None  # the least figure that would have paged, or the greatest if only a fall can
    pages_below: float | None  # the greatest figure that would have paged as a fall
    strength: float  # 1 is just enough to page


class VertexExplanation(Record, frozen=True, kw_only=True):
    """The result of `explain`, with the measures that came closest to paging first."""

    schema: int = SCHEMA
    vertex: str
    window_start: str
    window_end: str
    state: State
    verdict: str  # the answer, in a sentence or two
    measures: list[Measured]
    excused: list[ExcusedFinding]
    alerts: list[Alert]  # of the window that concern the vertex, each with any `held_by`


def explain_events(
    batches: Iterable[Events], network: Network, vertex: str, moment: float, rules: Sequence[Rule] = ()
) -> VertexExplanation:
    """Judge sorted events up to the window that holds a moment, and explain that one."""
    outcomes = MonitoredNetwork(network).record(network.replay(batches), rules)
    outcome, measures = _look_on(outcomes, network, vertex, moment)
    return _explanation(network, vertex, measures, outcome.window, outcome.alerts)


def explain_archived(archive: Archive, vertex: str, moment: float) -> VertexExplanation:
    """Explain what the monitor itself did. It starts from the last copy of what it had learned before that window."""
    (start, end), settings, state = archive.period, archive.settings, NetworkState()
    near = archive.windows(moment - settings.length.seconds, math.nextafter(moment, math.inf))
    if not (asked := next((each for each in near if moment < each.end), None)):
        first, last = (datetime.fromtimestamp(each, settings.zone).isoformat() for each in (start, end))
        raise UsageError(f"the archive has no window at that time. It runs from {first} to {last}")
    for since, path in reversed(states_in(archive.folder).items()):
        if start <= since <= asked.start and (found := unpacked_state(path)):
            settings, start = Settings.model_validate(found[1]), since
            state = NetworkState(open=OpenWindows(next_index=Calendar(settings).index(since)), learned=found[0])
            break
    state.controls = Controls(maintenance=archive.maintenance(start, asked.end))
    network = Network(settings, archive.description.network, state)
    _, measures = _look_on(replayed(archive, network, archive.options, start, asked.end), network, vertex, moment)
    return _explanation(network, vertex, measures, asked.window, asked.alerts)


def _look_on(
    outcomes: Iterable[Outcome], network: Network, vertex: str, moment: float
) -> tuple[Outcome, list[Measured]]:
    """Return the outcome of the window that holds a moment, and the vertex's measures in it."""
    index, measures, record = network.calendar.index(moment), list[Measured](), None

    def look(window: Observation, measured: dict[Family, Values], slot: int, bar: Bar) -> None:
        if window.index == index and (number := _number_of(vertex, network)) is not None:
            bank, slots = network.learned.knowledge.series, season_slots(network.settings)
            for each in Trial.of(number, bank, window, measured, slot, slots, bar).thresholds():
                if each.family.measure.is_judged(window) and each.family.kinds.isdisjoint(network.settings.without):
                    measures.append(_record(each, network))

    network.detector.onlooker = look
    for outcome in outcomes:
        network.detector.onlooker, record = look, outcome.window  # a new season brings a new detector
        if moment < seconds(record.window_start):
            raise UsageError(f"there is no window at that time. The next one begins at {record.window_start}")
        if moment < seconds(record.window_end):
            return outcome, sorted(measures, key=lambda each: (-each.strength, len(each.vertices)))
    raise UsageError(f"there is no window at that time{f'. The data end at {record.window_end}' if record else ''}")


def _number_of(vertex: str, network: Network) -> int | None:
    number: int = network.facts.ids.index(network.facts.as_known(vertex)).as_py()
    return None if number < 0 else number


def _record(found: Threshold, network: Network) -> Measured:
    directory, nodes = network.facts.directory, found.subject.nodes
    can_page = not network.settings.is_paper and network.facts.warmup == 1
    above, below = (rounded(each) if can_page and each is not None else None for each in (found.above, found.below))
    return Measured(
        measure=found.family.measure.name,
        vertices=list(map(directory.id, nodes)),
        role=found.family.role,
        observed=exact(found.observed),
        usual=rounded(found.usual),
        pages_at=above if found.family.rises else below,
        pages_below=below,
        strength=rounded(found.strength),
    )


def _explanation(
    network: Network, asked: str, measures: list[Measured], window: WindowRecord, alerts: list[Alert]
) -> VertexExplanation:
    vertex = network.facts.as_known(asked)
    own = [each for each in alerts if vertex in _involved_in(each)]
    excused = [each for each in window.excused if vertex in each.vertices]
    if own or excused:
        verdict = " ".join(dict.fromkeys([*(_of_alert(each, vertex) for each in own), *map(_of_excuse, excused)]))
    elif Patterns(network.settings.ignore).has(vertex):
        verdict = "It is left out by --ignore."
    elif window.maintenance or window.state in UNJUDGED:
        verdict = UNJUDGED.get(window.state, "The network was in maintenance, so the window was not judged.")
    elif _number_of(vertex, network) is None:
        verdict = "The monitor knew no such vertex at that time. Check the id."
    else:
        verdict = _of_measures(measures, network.settings, alerts)
    return VertexExplanation(
        vertex=vertex,
        window_start=window.window_start,
        window_end=window.window_end,
        state=window.state,
        verdict=verdict,
        measures=measures,
        excused=excused,
        alerts=own,
    )


def _involved_in(alert: Alert) -> set[str]:
    return {*(each.id for each in alert.vertices), *(vertex for each in alert.findings for vertex in each.vertices)}


def _of_alert(alert: Alert, vertex: str) -> str:
    if all(each.id != vertex for each in alert.vertices):
        return f"It took part in the incident of another vertex: {alert.summary}."
    if alert.muted:
        holder = f"'{alert.held_by}'" if alert.held_by else "a mute or a mark"
        return f"It had an incident, which {holder} kept from the pagers: {alert.summary}."
    if alert.historical:
        return f"It had an incident, which was long past when it was judged, and so paged nobody: {alert.summary}."
    return f"{'It paged' if alert.status == 'firing' else 'Its incident went on'}: {alert.summary}."


def _of_excuse(finding: ExcusedFinding) -> str:
    return f"It was strong enough to page, and was excused because {EXCUSES[finding.excuse]}: {finding.summary}."


def _of_measures(measures: list[Measured], settings: Settings, alerts: list[Alert]) -> str:
    if not measures:
        return "The window was not judged, since the network was quiet then, as it usually is."
    if settings.is_paper:
        return "The paper's tests decide under --method paper, and they did not name it."
    strength, others = measures[0].strength, [each.summary for each in alerts if each.status != "resolved"]
    if strength < 1:
        return f"Nothing paged, since its highest score was {strength:.0%} of the score that pages."
    if others:
        return f"It was out of line, and that was put down to another incident: {others[0]}."
    return "It was out of line, but that had been reported before, or follows from a change of the settings."
