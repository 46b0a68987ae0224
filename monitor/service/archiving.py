"""Archives the windows of the networks that a worker holds. A full disk delays them, and monitoring goes on."""

import dataclasses
import logging

import pyarrow as pa
from msgspec import UNSET
from msgspec.structs import replace

from edgetide.core.errors import UsageError
from edgetide.monitor.archive import writing
from edgetide.monitor.archive.writing import Writer
from edgetide.monitor.history.outcome import Outcome
from edgetide.monitor.network import Network
from edgetide.monitor.records import Alert
from edgetide.monitor.service.holdings import HeldShard
from edgetide.monitor.service.logs import complain, log
from edgetide.monitor.service.service import Service

MOST_WAITING_ROWS = 8_000_000  # of all networks, while the archive cannot be written


class Archiver:
    def __init__(self, service: Service) -> None:
        """Raises UsageError if there is an archive, and it cannot be used."""
        self._service, self._settings = service, service.settings.archiving
        self._writers: dict[str, Writer] = {}
        self._is_failing = False
        self._has_lost = False
        if self._settings.archive:
            writing.prepare(self._settings.archive)

    def finish(self) -> bool:
        """Drop any windows that could not be written by the last commit, and return whether the archive lost none."""
        if self._is_failing:
            self._give_up("the monitor ended before they could be written")
        return not self._has_lost

    def add(self, held: HeldShard, network: Network, outcome: Outcome, live: list[Alert]) -> None:
        """`live` has the outcome's alerts as the monitor wrote them, which say whether they were history."""
        if not self._settings.archive:
            return
        outcome = dataclasses.replace(outcome, alerts=[replace(each, url=UNSET) for each in live])
        writer = self._writer_of(held, network.name)
        writer.add(outcome, network, dict(held.shard.progress.fingerprint))
        if writer.is_full and not self._is_failing:
            self.flush()

    def flush(self) -> None:
        """Write all waiting windows. Call this before the state that has closed them is saved.

        Raises UsageError if advice has just chosen settings that the archive does not have, so that they are not saved.
        """
        for held in self._service.holdings.shards if self._settings.archive else ():
            for name in () if held.awaits_advice else held.shard.watched:
                self._writer_of(held, name)
        watchdog, self._is_failing = self._service.health.watchdog, False
        for name, writer in self._writers.items():
            try:
                writer.flush()
            except (OSError, pa.ArrowInvalid, UsageError) as error:  # the last two come from a damaged file
                self._is_failing, why = True, getattr(error, "strerror", None) or str(error)
                fix = "free space there" if isinstance(error, OSError) else "restore the damaged file, or move it away"
                complain("archive_not_written", why=why, directory=self._settings.archive, fix=fix)
                watchdog.waits("archive")
                watchdog.note_trouble(f"its archive cannot be written ({why})")
            if writer.repeated:
                complain("archived_already", network=name, windows=writer.repeated, effect="those are left as they are")
                writer.repeated = 0
        if not self._is_failing:
            watchdog.done("archive")
        elif sum(each.waiting_rows for each in self._writers.values()) > MOST_WAITING_ROWS:
            self._give_up("too many were waiting for room")

    def _give_up(self, why: str) -> None:
        self._has_lost, count = True, sum(each.give_up() for each in self._writers.values())
        log("archive_windows_lost", logging.ERROR, count=count, why=why)

    def _writer_of(self, held: HeldShard, name: str) -> Writer:
        if name not in self._writers:
            assert self._settings.archive
            writing.check_fit(self._settings.archive, name, held.shard.progress.fingerprint)
            self._writers[name] = Writer(self._settings.archive, name, self._settings.retention_seconds)
        return self._writers[name]
