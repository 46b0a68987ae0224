"""What the loops without Kafka share: one network, its records on standard output, and its state in a directory."""

import contextlib
import logging
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable
from pathlib import Path
from typing import IO

from edgetide.connectors.files.state_directory import StateDirectory
from edgetide.connectors.output import open_output
from edgetide.monitor.history.outcome import Outcome
from edgetide.monitor.service.logs import complain, log
from edgetide.monitor.service.recovery import restore_or_reset
from edgetide.monitor.service.reloading import Reloader
from edgetide.monitor.service.status import WorkerStatus
from edgetide.monitor.state.shard import Shard, columns_of, fingerprint

TICK_SECONDS = 0.2  # how long one read waits for input
FLUSH_AT_END, FLUSH_AT_STOP = 10, 2  # seconds that notifications may still take once the input ends, or after a signal
RECENT_BYTES = 2**22  # how much of the alerts file's end is searched for alerts written just before a crash


class LocalLoop(ABC):
    """Feeds one network, writes out its records, and saves its state if --state is given."""

    def __init__(
        self, reloader: Reloader, status: WorkerStatus, stop: threading.Event, stack: contextlib.ExitStack
    ) -> None:
        self._reloader, self._status, self._stop = reloader, status, stop
        self._settings = settings = reloader.settings
        self._store = (
            stack.enter_context(contextlib.closing(StateDirectory(settings.state))) if settings.state else None
        )
        self._shard = self._open_state()
        self._save()  # write a first root, with a single piece, so that a missing root later means damage
        self._monitored = self._shard.watch(settings.network)
        self._alerts: IO[bytes] = open_output(settings.alerts, stack, "ab") or sys.stdout.buffer
        self._windows = open_output(settings.windows, stack, "ab")
        status.show({settings.network: self._monitored})

    def run(self) -> int:
        """Run until the input ends or a stop is requested. Returns the exit status: 1 if the state was not saved."""
        self._send(unless_in=_tail(self._settings.alerts))
        has_ended = self._follow()
        self._attend(is_caught_up=has_ended)
        self._status.notifier.flush(FLUSH_AT_END if has_ended else FLUSH_AT_STOP)
        self._status.notifier.settle(self._shard.progress)
        if waiting := len(self._shard.progress.notices):
            log("notifications_left", logging.WARNING, count=waiting, saved=self._store is not None)
        saved = self._save()
        return 0 if saved else 1

    @abstractmethod
    def _follow(self) -> bool:
        """Feed the network until a stop is requested or the input ends, and return whether it ended."""

    def _attend(self, is_caught_up: bool) -> None:
        """Do what has been asked of the loop since its last turn, and save what that changed."""
        status, progress = self._status, self._shard.progress
        status.main_loop_calls.run()
        changes = [
            status.main_loop_calls.needs_saving,
            status.notifier.settle(progress),
            is_caught_up and status.notifier.summarise([progress]),
            self._reloader.reload_if_asked([self._shard]),
            self._is_unsaved and time.monotonic() - self._saved_at >= self._settings.save_seconds,
        ]
        if any(changes):
            self._save()

    def _open_state(self) -> Shard:
        """Return the shard saved in the state directory, or an empty one if there is no directory."""
        settings = self._settings
        expected = fingerprint(settings, **columns_of(settings), network=settings.network)
        if (store := self._store) is None:
            return Shard(settings, expected, {})

        def reset() -> tuple[Shard, dict[str, object]]:
            return Shard(settings, expected, {}), {"kept_in": store.set_aside()}

        return restore_or_reset(
            lambda: Shard(settings, expected, store.load()),
            reset=reset if settings.reset_state else None,
            location=str(settings.state),
            advice="Restore a copy, or pass --reset-state to set it aside and warm up again",
        )

    def _handle(self, outcomes: Iterable[Outcome], is_idle: bool = False) -> None:
        """Write the records of closed windows, and save the state when that is due.

        An alert stays in the saved outbox until it has been written out, so a crash can repeat it but never lose it.
        """
        progress = self._shard.progress
        unsent, notices = progress.unsent, len(progress.notices)
        for outcome in self._status.record_and_queue(self._monitored, outcomes, progress, is_idle):
            unsent += outcome.alerts
            if self._windows:
                self._windows.write(outcome.window.to_json() + b"\n")
                self._windows.flush()
        is_due = time.monotonic() - self._saved_at >= self._settings.save_seconds
        if unsent or is_due or len(progress.notices) > notices:
            self._save()
            self._send()

    def _send(self, unless_in: bytes = b"") -> None:
        """Write out and empty the outbox. Alerts whose id is in `unless_in` were already written, and are skipped."""
        unsent = self._shard.progress.unsent
        if unsent:
            self._alerts.writelines(a.to_json() + b"\n" for a in unsent if f'"id":"{a.id}"'.encode() not in unless_in)
            self._alerts.flush()
            unsent.clear()
            self._save()

    def _save(self) -> bool:
        """Save the state, let what waited for that go on, and return False if it failed."""
        is_saved = self._write_state()
        self._is_unsaved = not is_saved
        self._status.main_loop_calls.saved(
            None if is_saved else "this holds for now, but could not be saved. Free some space"
        )
        self._status.notifier.post(self._shard.progress.notices)
        return is_saved

    def _write_state(self) -> bool:
        """Return whether the state could be written.

        A failure such as a full disk only leaves the saved state out of date. Monitoring goes on, and tries again
        later.
        """
        self._saved_at = time.monotonic()
        if self._store is None:
            return True
        changes = self._shard.changes()
        try:
            self._store.save(changes.put, changes.delete)
        except OSError as error:
            self._status.counters.add("state_save_failures_total", 1)
            complain("state_not_saved", why=error.strerror, directory=self._store.path, fix="free space there")
            self._status.watchdog.waits("save")
            self._status.watchdog.note_trouble(f"its state cannot be saved ({error.strerror})")
            return False
        self._shard.saved(changes)
        self._status.watchdog.done("save")
        return True


def _tail(path: Path | None) -> bytes:
    """Return the last RECENT_BYTES of a file, or nothing if it is not a regular file."""
    if path is None or not path.is_file():
        return b""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - RECENT_BYTES))
        return file.read()
