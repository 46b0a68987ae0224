"""A shard is the unit that is saved and moved between workers: some networks, and how far their input has been read."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from edgetide.monitor.alerts.history import IncidentLog, Timeline
from edgetide.monitor.alerts.outcome import Outcome
from edgetide.monitor.learning import EngineState
from edgetide.monitor.network import Network, NetworkState
from edgetide.monitor.records import Alert
from edgetide.monitor.settings import Settings
from edgetide.monitor.state.checkpoint import Changes, Checkpoint, StateError
from edgetide.monitor.stream.watermark import Watermark
from edgetide.monitor.stream.windows import OpenWindows

Fingerprint = dict[str, str | float | bool | None]


@dataclass
class Progress:
    """The part of a shard that belongs to no single network."""

    fingerprint: Fingerprint
    networks: list[str] = field(default_factory=list)
    topic_id: str | None = None  # of the topic that the offsets belong to, where the brokers give one
    offsets: dict[int, int] = field(default_factory=dict)  # by partition, the next to read
    headers: dict[int, bytes] = field(default_factory=dict)  # by partition, the header of its delimited messages
    unsent: list[Alert] = field(default_factory=list)  # the outbox, where alerts and state share no transaction


@dataclass
class MonitoredNetwork:
    """A network, together with the history that its page shows."""

    network: Network
    timeline: Timeline = field(default_factory=Timeline)
    stories: IncidentLog = field(default_factory=IncidentLog)
    changed: set[str] = field(default_factory=set)  # the kinds of document that the next save must write

    def record(self, outcomes: Iterable[Outcome]) -> Iterable[Outcome]:
        """Pass outcomes on, adding each to the history."""
        for outcome in outcomes:
            self.timeline.add(outcome.window)
            self.stories.add(outcome)
            self.changed |= {"watermark", "open", "knowledge", "timeline", *(["stories"] if outcome.alerts else [])}
            yield outcome

    def documents(self) -> dict[str, object]:
        return {**vars(self.network.state), "timeline": self.timeline, "stories": self.stories}


# The class of each kind of stored document. Their fields, at every depth, are the state format.
DOCUMENTS: dict[str, Any] = {
    "progress": Progress,
    "watermark": Watermark,
    "open": OpenWindows,
    "knowledge": EngineState,
    "timeline": Timeline,
    "stories": IncidentLog,
}


def fingerprint(settings: Settings, **more: str | bool | None) -> Fingerprint:
    """The settings that give stored state its meaning. All others may change between runs."""
    window = f"{settings.length.months}mo" if settings.length.months else f"{settings.length.seconds:.0f}s"
    season = f"{settings.season_windows} windows" if settings.season else None
    same: Fingerprint = {"timezone": settings.timezone, "directed": settings.directed}
    return {"window": window, "season": season, "min-weight": float(settings.min_weight), **same, **more}


class Shard:
    """Networks that are saved together with the offsets that led to their state."""

    def __init__(
        self, settings: Settings, expected: Fingerprint, pieces: Mapping[str, bytes], fresh: bool = False
    ) -> None:
        """Open stored pieces, or with `fresh` discard them. Raises StateError if they are damaged or do not fit."""
        self.settings, self.progress = settings, Progress(expected)
        self.watched: dict[str, MonitoredNetwork] = {}
        self._checkpoint = Checkpoint(pieces)
        if fresh:
            self._checkpoint.start_afresh()
        elif self._checkpoint.open():
            self.progress = self._checkpoint.get("progress", Progress)
            _check_fit(self.progress.fingerprint, expected)
            self.watched = {name: self._load(name) for name in self.progress.networks}

    def watch(self, name: str) -> MonitoredNetwork:
        """Return the network of this name, starting it if it is new."""
        if name not in self.watched:
            self.adopt(MonitoredNetwork(Network(self.settings, name)))
        return self.watched[name]

    def adopt(self, watched: MonitoredNetwork) -> None:
        self.watched[watched.network.name], watched.changed = watched, set(watched.documents())
        self.progress.networks.append(watched.network.name)

    def give_up(self, name: str) -> MonitoredNetwork:
        """Remove a network, for another shard to adopt. Both must then be saved in one transaction."""
        self.progress.networks.remove(name)
        for kind in self.watched[name].documents():
            self._checkpoint.drop(f"{kind}/{name}")
        return self.watched.pop(name)

    def changes(self) -> Changes:
        """What to write to the store. Call `saved` once that has been done."""
        for name, watched in self.watched.items():
            for window in watched.network.state.open.windows.values():
                window.collapse()
            for kind, document in watched.documents().items():
                if kind in watched.changed:
                    self._checkpoint.put(f"{kind}/{name}", document)
            watched.changed = set()
        self._checkpoint.put("progress", self.progress)
        return self._checkpoint.changes()

    def saved(self, changes: Changes) -> None:
        self._checkpoint.saved(changes)

    def _load(self, name: str) -> MonitoredNetwork:
        def get(kind: str) -> Any:
            return self._checkpoint.get(f"{kind}/{name}", DOCUMENTS[kind])

        state = NetworkState(watermark=get("watermark"), open=get("open"), knowledge=get("knowledge"))
        return MonitoredNetwork(Network(self.settings, name, state), timeline=get("timeline"), stories=get("stories"))


def _check_fit(stored: Fingerprint, expected: Fingerprint) -> None:
    def shown(value: object) -> str:
        return "unset" if value is None else str(value)

    differences = [
        f"--{key} was {shown(value)} and is now {shown(expected[key])}"
        for key, value in stored.items()
        if key in expected and value != expected[key]
    ]
    if differences:
        raise StateError(f"it was learned with other settings ({'; '.join(differences)}); go back to those")
