"""A shard is the unit that is saved and moved between workers: some networks, and how far their input has been read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from edgetide.connectors.events.input_options import DETAILS, EXTRAS
from edgetide.connectors.files.positions import Positions
from edgetide.connectors.prometheus.options import CounterOptions
from edgetide.core.graph.arrays import Ints
from edgetide.monitor.history.entries import IncidentHistory
from edgetide.monitor.history.notices import Missed, Notice
from edgetide.monitor.history.timeline import Timeline
from edgetide.monitor.learned import Learned
from edgetide.monitor.network import Network, NetworkState
from edgetide.monitor.records import Alert
from edgetide.monitor.rules.controls import Controls
from edgetide.monitor.settings import Settings
from edgetide.monitor.state.checkpoint import Changes, Checkpoint, StateError
from edgetide.monitor.state.monitored import MonitoredNetwork
from edgetide.monitor.state.upgrades.rehearsal import Rehearsal, rehearse
from edgetide.monitor.stream.watermark import Watermark
from edgetide.monitor.stream.windows import OpenWindows

Fingerprint = dict[str, str | float | bool | None]


class OtherSettings(StateError):
    """Stored state that is whole, but was learned with other values of the settings that have these `names`."""

    def __init__(self, message: str, names: list[str]) -> None:
        super().__init__(message)
        self.names = names


@dataclass
class Progress:
    """The part of a shard that belongs to no single network: its input offsets, and what is saved but not yet sent."""

    fingerprint: Fingerprint
    settings: dict[str, Any] = field(default_factory=dict)  # as they last were, for `Monitor.load`
    advised: dict[str, Any] | None = field(default_factory=dict)  # the settings that advice chose; None until it has
    sample: list[Ints] = field(default_factory=list)  # the bytes of standard input that wait for that advice
    networks: list[str] = field(default_factory=list)
    topic_id: str | None = None  # of the topic that the offsets belong to, where the brokers give one
    offsets: dict[int, int] = field(default_factory=dict)  # by partition, the next to read
    headers: dict[int, bytes] = field(default_factory=dict)  # by partition, the header of its delimited messages
    positions: Positions = field(default_factory=Positions)  # in the logs of a followed folder
    waiting_since: float | None = None  # when a worker first found events waiting, until some of them are committed
    unsent: list[Alert] = field(default_factory=list)  # alerts not yet written; on Kafka the transaction does this
    notices: list[Notice] = field(default_factory=list)  # the outbox of --notify
    missed: Missed = field(default_factory=Missed)
    digested: dict[str, str] = field(default_factory=dict)  # by network, the date of its last daily digest


# The class of each kind of stored document. Their fields, at every depth, are the state format.
DOCUMENTS: dict[str, Any] = {
    "progress": Progress,
    "watermark": Watermark,
    "open": OpenWindows,
    "learned": Learned,
    "controls": Controls,
    "timeline": Timeline,
    "incident_history": IncidentHistory,
}


def fingerprint(settings: Settings, **more: str | bool | None) -> Fingerprint:
    """Return the settings that a stored state is only valid for. All others may change between runs."""
    window = f"{settings.length.months}mo" if settings.length.months else f"{settings.length.seconds:.0f}s"
    season = f"{settings.season_windows} windows" if settings.season else None
    same: Fingerprint = {"timezone": settings.timezone, "directed": settings.directed}
    same |= {"fold": settings.fold, "own": ",".join(settings.own) or None}
    same |= {"drop-ports": settings.drop_ports, "integer-ids": settings.integer_ids}
    same |= {"lowercase-ids": settings.lowercase_ids, "placeholders": settings.placeholders}
    same |= {"id-prefixes": settings.id_prefixes}
    return {"window": window, "season": season, "min-weight": float(settings.min_weight), **same, **more}


def columns_of(options: CounterOptions) -> dict[str, str | None]:
    """The part of a fingerprint that comes from how a command reads its input."""
    columns = {role: getattr(options, role) for role in EXTRAS}
    if options.prometheus:
        columns |= {"weight": options.weight_query or None, "failed": options.failed or options.failed_query or None}
        columns |= {name: getattr(options, name) for name in ("query", "src", "dst")}
    return columns


class Shard:
    """Networks that are saved together with the offsets that led to their state."""

    def __init__(
        self, settings: Settings, expected: Fingerprint, pieces: Mapping[str, bytes], fresh: bool = False
    ) -> None:
        """Open stored pieces, or with `fresh` discard them. Raises StateError if they are damaged or do not fit."""
        self.settings, self.progress = settings, Progress(expected)
        self.watched: dict[str, MonitoredNetwork] = {}
        self._adopted: set[str] = set()  # the networks that the next save must write whole
        self._checkpoint, self._keeps_contents = Checkpoint(pieces), False
        self.is_relearned = False
        if fresh:
            self._checkpoint.start_afresh()
        elif stored := self._checkpoint.open():
            self.progress = self._checkpoint.get("progress", Progress)
            if self.progress.advised is not None:  # until then, nothing has been learned
                _check_fit(self.progress.fingerprint | {"season": expected["season"]}, expected)
            self.watched = {name: self._load(name, stored) for name in self.progress.networks}
            for name in (name for name in self.watched if f"rehearsal/{name}" in stored):
                self._adopted.add(name)
                self._checkpoint.drop(f"rehearsal/{name}")
            self._forget_other_details(expected)
        self.progress.fingerprint |= expected
        self.progress.settings = settings.portable()

    def watch(self, name: str) -> MonitoredNetwork:
        """Return the network of this name, starting it if it is new."""
        if name not in self.watched:
            self.adopt(MonitoredNetwork(Network(self.settings, name)))
        return self.watched[name]

    def configure(self, settings: Settings) -> None:
        """Go on with reloaded settings."""
        for watched in self.watched.values():
            watched.network.configure(settings)
        self.settings, self.progress.settings = settings, settings.portable()

    def replace_networks(self, settings: Settings, expected: Fingerprint, networks: list[MonitoredNetwork]) -> None:
        """Go on with networks of the same names that have learned anew, from the same offsets and outboxes."""
        self.watched = {each.network.name: each for each in networks}
        self._adopted, self.is_relearned = set(self.watched), True
        self.settings, self.progress.settings, self.progress.waiting_since = settings, settings.portable(), None
        self.progress.fingerprint = self.progress.fingerprint | expected

    def keep_contents(self) -> None:
        """Have all networks give the rows of their windows, for an archive."""
        self._keeps_contents = True
        for watched in self.watched.values():
            watched.network.keep_contents()

    def adopt(self, watched: MonitoredNetwork) -> None:
        if self._keeps_contents:
            watched.network.keep_contents()
        self.watched[watched.network.name] = watched
        self._adopted.add(watched.network.name)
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
            changed = watched.documents(only_changed=True)
            _put(self._checkpoint, name, watched.documents() if name in self._adopted else changed)
        self._adopted = set()
        self._checkpoint.put("progress", self.progress)
        return self._checkpoint.changes()

    def whole(self, replacing: Mapping[str, bytes]) -> Changes:
        """Return the changes that make another store hold this whole shard, in place of the pieces `replacing`."""
        checkpoint = Checkpoint(replacing)
        checkpoint.start_afresh()
        for name, watched in self.watched.items():
            _put(checkpoint, name, watched.documents())
        checkpoint.put("progress", self.progress)
        return checkpoint.changes()

    def saved(self, changes: Changes) -> None:
        self._checkpoint.saved(changes)

    def _forget_other_details(self, expected: Fingerprint) -> None:
        """Forget what was learned of types and failures if --type, --failed or --where has changed."""
        stored = self.progress.fingerprint
        if any(stored.get(role) not in (None, expected[role]) for role in DETAILS if role in expected):
            for watched in self.watched.values():
                watched.network.forget_details()

    def _check_season(self, adopted: str | None) -> None:
        """Raise OtherSettings if the given season differs from the network's, which may be one that it adopted."""
        settings, stored = self.settings, self.progress.fingerprint["season"]
        if adopted and "season" in settings.model_fields_set and not settings.adopt_season:
            stored = fingerprint(settings.with_season(adopted))["season"]
        if self.progress.advised is not None:
            _check_fit({"season": stored}, fingerprint(settings))

    def _load(self, name: str, stored: list[str]) -> MonitoredNetwork:
        def get(kind: str) -> Any:
            return self._checkpoint.get(f"{kind}/{name}", DOCUMENTS[kind])

        state = NetworkState(
            watermark=get("watermark"), open=get("open"), learned=get("learned"), controls=get("controls")
        )
        self._check_season(state.learned.cycles.season)
        if f"rehearsal/{name}" in stored:
            rehearse(self._checkpoint.get(f"rehearsal/{name}", Rehearsal), state.learned, self.settings)
        return MonitoredNetwork(
            Network(self.settings, name, state),
            timeline=get("timeline"),
            incident_history=get("incident_history"),
        )


def stored_progress(pieces: Mapping[str, bytes]) -> Progress:
    """Return the `Progress` in some stored pieces, without loading their networks. Raises StateError."""
    checkpoint = Checkpoint(pieces)
    if not checkpoint.open():
        raise StateError("it is empty")
    return checkpoint.get("progress", Progress)


def _put(checkpoint: Checkpoint, name: str, documents: dict[str, object]) -> None:
    for kind, document in documents.items():
        checkpoint.put(f"{kind}/{name}", document)


def _check_fit(stored: Fingerprint, expected: Fingerprint) -> None:
    def shown(value: object) -> str:
        return "unset" if value is None else str(value)

    names = [key for key, value in stored.items() if key in expected and key not in DETAILS and value != expected[key]]
    if differences := "; ".join(f"--{key} was {shown(stored[key])} and is now {shown(expected[key])}" for key in names):
        raise OtherSettings(f"it was learned with other settings ({differences}); go back to those", names)
