"""Monitors one network from Python: feed it columns of events, and get records."""

import contextlib
import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from numpy.typing import ArrayLike

from edgetide.connectors.events.conversion import to_events
from edgetide.connectors.events.id_options import IdOptions
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import REASONS, SKIPPED, Problem
from edgetide.connectors.files.tables import as_table, table_rows
from edgetide.core.errors import InputWarning, UsageError
from edgetide.core.graph.arrays import Floats
from edgetide.core.graph.events import Events
from edgetide.monitor.history.outcome import Outcome
from edgetide.monitor.network import DEFAULT_NETWORK
from edgetide.monitor.records import Alert, WindowRecord
from edgetide.monitor.settings import Settings
from edgetide.monitor.state.checkpoint import StateError
from edgetide.monitor.state.directory import StateDirectory
from edgetide.monitor.state.shard import Shard, fingerprint, stored_progress

UNSORTED = 0.25  # of the events; if more come after the grace, they are no stream with some lag


class Points(NamedTuple):
    """An embedding: the ids of the vertices, and a row of coordinates for each."""

    ids: list[str]
    points: Floats


@dataclass(frozen=True)
class Records:
    """The records that one call produced: one for each window that closed, and the alerts of those windows."""

    windows: list[WindowRecord]
    alerts: list[Alert]


class Monitor:
    """One network, fed as a stream: events come roughly in time order, and windows wait for those that lag.

    >>> monitor = Monitor(Settings(window="1m"))
    >>> monitor.feed(time=[0, 30, 70], src=["a", "b", "a"], dst=["b", "c", "c"]).windows
    []
    >>> [(window.state, window.edges) for window in monitor.finish().windows]
    [('warming_up', 2), ('warming_up', 1)]
    """

    def __init__(self, settings: Settings | None = None, network: str = DEFAULT_NETWORK) -> None:
        settings = settings or Settings()
        self._open(Shard(settings, fingerprint(settings, network=network), {}), network)

    @classmethod
    def load(cls, directory: str | os.PathLike[str], settings: Settings | None = None) -> "Monitor":
        """Go on from a state that `save` or --state left, with the settings that it was saved with unless given.

        Events that the state has seen already may be fed again, and are left out.
        """
        if not Path(directory).is_dir():
            raise UsageError(f"{directory} is no directory. Pass one that Monitor.save or --state wrote")
        with contextlib.closing(StateDirectory(Path(directory))) as store:
            pieces = store.load()
        try:
            progress = stored_progress(pieces)
            settings, network = settings or Settings(**progress.settings), str(progress.fingerprint["network"])
            monitor = cls.__new__(cls)
            monitor._open(Shard(settings, fingerprint(settings), pieces), network)
        except StateError as error:
            raise UsageError(f"the state in {directory} cannot be used: {error}") from None
        monitor._network.expect_repeats()
        return monitor

    @property
    def settings(self) -> Settings:
        """The settings that the monitor judges by, which are the saved ones after `load`."""
        return self._shard.settings

    @property
    def left_out(self) -> dict[str, int]:
        """The number of events left out, by reason: `late`, `stray_time`, `unset_clock`, `replayed` or a limit."""
        return dict(+self._network.left_out)

    def feed(
        self,
        time: ArrayLike,
        src: ArrayLike,
        dst: ArrayLike,
        weight: ArrayLike | None = None,
        count: ArrayLike | None = None,
        type: ArrayLike | None = None,
        failed: ArrayLike | None = None,
    ) -> Records:
        """Add events, and return the records of the windows that they close.

        With `count`, each row stands for that many events, and its weight is their sum. `type` is a port, a
        protocol or an operation, and `failed` is true or 1 for an event that failed.
        A bad row raises UsageError, and then none of the events is added. An InputWarning tells of events
        that are left out as late, or that are mostly out of order.
        """
        given = {"weight": weight, "count": count, "type": type, "failed": failed}
        extras = {role: values for role, values in given.items() if values is not None}
        table = as_table({"time": time, "src": src, "dst": dst} | extras)
        options = self._options.model_copy(update={role: role for role in extras}) if extras else self._options
        problems: list[Problem] = []
        batches = list(table_rows(table, options))
        events = to_events(batches, options, self.settings.zone, problems).events if batches else Events.join([])
        if bad := [each for each in problems if each[1] != SKIPPED]:
            row, reason = min(bad)
            raise UsageError(f"row {row} {REASONS[reason].split(';')[0]}. Mend or drop it, and feed the batch again")
        self._fed += len(events)
        return self._records(self._network.feed_and_advance(events))

    def wait(self, seconds: float) -> Records:
        """Tell the monitor that no event came for this many seconds, so that an idle stream still closes windows."""
        return self._records(self._network.advance((), seconds))

    def finish(self) -> Records:
        """Close the windows that are still open, and return their records. Call this when the input has ended."""
        return self._records(self._network.finish())

    def embedding(self, channel: str) -> Points:
        """Return the ids of the known vertices, and their points in the last window that was embedded.

        In a directed network, a row holds the vertex's point as a sender and then its point as a receiver.
        """
        if channel not in ("formation", "dissolution"):
            raise UsageError(f"{channel!r} is not embedded. Pass 'formation' or 'dissolution'")
        if (points := self._network.facts.embedding("formation" if channel == "formation" else "dissolution")) is None:
            raise UsageError("no window has been embedded yet. Feed at least nine windows whose edges change")
        return Points(self._network.facts.ids.to_pylist(), points)

    def save(self, directory: str | os.PathLike[str], force: bool = False) -> None:
        """Write the state, open windows included, in place of any that the directory holds.

        What cannot be read as a state is replaced only if `force` is set. A running monitor's state never is.
        """
        with contextlib.closing(StateDirectory(Path(directory))) as store:
            try:
                if (pieces := store.load()) and not force:
                    stored_progress(pieces)
            except StateError as error:
                why = f"{directory} holds something that is no usable state ({error})"
                raise UsageError(f"{why}. Pass another directory, or force=True to replace it") from None
            changes = self._shard.whole(replacing=pieces)
            store.save(changes.put, changes.delete)

    def _open(self, shard: Shard, network: str) -> None:
        self._shard, self._monitored = shard, shard.watch(network)
        self._network, self._late_told, self._fed = self._monitored.network, 0, 0
        of_ids = shard.settings.model_dump(include=set(IdOptions.model_fields))
        self._options = InputOptions(**of_ids)

    def _records(self, outcomes: Iterable[Outcome]) -> Records:
        """Collect the records of some windows. Late events are warned of at first, and whenever they have doubled."""
        closed = list(self._monitored.record(outcomes))
        moved = self._network.timing.counted_late
        if (late := self._network.left_out["late"] + moved * (moved > UNSORTED * self._fed)) > 2 * self._late_told:
            self._late_told = late
            warnings.warn(
                f"{late:,} events were late, and are missing from their own windows, which had closed. Sort them by "
                "time, raise `grace`, or pass the whole frame to detect(), which takes any order",
                InputWarning,
                stacklevel=3,
            )
        windows = [each.window for each in closed if each.is_closed]
        return Records(windows, [alert for each in closed for alert in each.alerts])
