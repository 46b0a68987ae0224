"""The store of a monitor without Kafka: one network, its records in files, and any state in a directory."""

import contextlib
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import IO

from edgetide.connectors.output_files import is_stream, kept_as_log, open_log
from edgetide.connectors.record_log import RecordLog
from edgetide.monitor.outputs import ALERTS, WINDOWS, check_logs
from edgetide.monitor.records import Alert, WindowRecord
from edgetide.monitor.service.advising import stored_choices
from edgetide.monitor.service.group import Group
from edgetide.monitor.service.holdings import HeldShard
from edgetide.monitor.service.logs import complain, log
from edgetide.monitor.service.opening import Abandoned, open_held
from edgetide.monitor.service.recovery import restore_or_reset
from edgetide.monitor.service.service import Service
from edgetide.monitor.state.directory import StateDirectory
from edgetide.monitor.state.shard import Shard

Append = Callable[[Sequence[bytes]], bool]  # writes records out, and returns False if they must be passed again


class LocalStore:
    """An alert stays in the saved state until it has been written out, so a crash can repeat it but never lose it."""

    def __init__(self, service: Service, stack: contextlib.ExitStack) -> None:
        """Open the state and the outputs, which `stack` closes, and give the shard to the worker."""
        self._service, output, path = service, service.settings.output, service.settings.stream.state
        check_logs((output.alerts, ALERTS), (output.windows, WINDOWS))
        self._directory = stack.enter_context(contextlib.closing(StateDirectory(path))) if path else None
        self.is_durable = path is not None
        self.held = self._open_shard()
        shard = self.held.shard
        self._save(shard)  # write a first root, with a single piece, so that a missing root later means damage
        shard.watch(output.network)
        self._alerts = self._open_log(output.alerts, stack, is_durable=True)
        self._windows = self._open_log(output.windows, stack) if output.windows else None
        self._unwritten_windows: list[bytes] = []
        self.held.committed(is_saved=self.commit([self.held]) is None)
        service.holdings.take([self.held], Group())

    def stage(self, held: HeldShard, alerts: Sequence[Alert], window: WindowRecord | None) -> None:
        held.shard.progress.unsent += alerts
        if window and self._windows:
            self._unwritten_windows.append(window.to_json())
            if len(self._unwritten_windows) == 1:  # otherwise the disk is full, and the next commit tries again
                self._write_windows()

    def commit(self, shards: Sequence[HeldShard]) -> str | None:
        shard = self.held.shard
        is_saved = self._save(shard)
        if self._alerts([alert.to_json() for alert in shard.progress.unsent]) and shard.progress.unsent:
            shard.progress.unsent = []
            is_saved = self._save(shard)
        self._write_windows()
        is_complete = is_saved and not (shard.progress.unsent or self._unwritten_windows)
        return None if is_complete else "this holds for now, but could not be saved. Free some space"

    def _write_windows(self) -> None:
        if self._windows and self._windows(self._unwritten_windows):
            self._unwritten_windows = []

    def _open_log(self, path: Path | None, stack: contextlib.ExitStack, is_durable: bool = False) -> Append:
        """Open a file or a stream, or standard output if there is no path."""
        if path is None or is_stream(path):
            return partial(_send, open_log(path, stack) if path else kept_as_log(sys.stdout.buffer, stack))
        return partial(self._append, RecordLog(open_log(path, stack), is_durable), path)

    def _append(self, log: RecordLog, path: Path, records: Sequence[bytes]) -> bool:
        """Return whether the records could be written. A full disk only delays them, and monitoring goes on."""
        watchdog = self._service.health.watchdog
        try:
            log.append(records)
        except OSError as error:
            complain("records_not_written", str(path), why=error.strerror, file=path, fix="free space there")
            watchdog.waits(path)
            watchdog.note_trouble(f"its records cannot be written ({error.strerror})")
            return False
        watchdog.done(path)
        return True

    def _open_shard(self) -> HeldShard:
        """Return the shard that is saved in the directory, or an empty one if there is no directory."""
        directory, given = self._directory, self._service.settings

        def opened(pieces: Mapping[str, bytes]) -> HeldShard:
            try:
                return open_held(
                    self._service, pieces, stored_choices(given, pieces), {"network": given.output.network}
                )
            except Abandoned as why:
                log("relearning_stopped", why=str(why))
                raise SystemExit(0) from None

        if directory is None:
            return opened({})
        return restore_or_reset(
            lambda: opened(directory.load()),
            reset=(lambda: (opened({}), {"kept_in": directory.set_aside()})) if given.stream.reset_state else None,
            location=str(directory.path),
            advice="To set it aside and warm up again, pass --reset-state. If it is damaged, you can restore a copy",
        )

    def _save(self, shard: Shard) -> bool:
        """Return whether the state could be written. A full disk only leaves it out of date, and monitoring goes on."""
        if self._directory is None:
            return True
        changes, watchdog = shard.changes(), self._service.health.watchdog
        try:
            self._directory.save(changes.put, changes.delete)
        except OSError as error:
            self._service.telemetry.count("state_save_failures_total", 1)
            complain("state_not_saved", why=error.strerror, directory=self._directory.path, fix="free space there")
            watchdog.waits("save")
            watchdog.note_trouble(f"its state cannot be saved ({error.strerror})")
            return False
        shard.saved(changes)
        watchdog.done("save")
        return True


def _send(stream: IO[bytes], records: Sequence[bytes]) -> bool:
    """Write records to a stream. An error ends the monitor, since a stream's reader does not come back."""
    stream.writelines(record + b"\n" for record in records)
    stream.flush()
    return True
