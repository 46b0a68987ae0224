"""`edgetide run -`: one network from standard input, with its state in a directory."""

import contextlib
import logging
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import IO

from edgetide.connectors.events.rows import SKIPPED, Problem
from edgetide.connectors.files.pipe import Pipe
from edgetide.connectors.files.state_directory import StateDirectory
from edgetide.connectors.output import open_output
from edgetide.core.errors import UsageError
from edgetide.monitor.alerts.outcome import Outcome
from edgetide.monitor.service.idle import IdleTimer
from edgetide.monitor.service.logs import complain, log
from edgetide.monitor.service.settings import RunSettings, seconds_in
from edgetide.monitor.service.status import WorkerStatus
from edgetide.monitor.state.checkpoint import StateError
from edgetide.monitor.state.shard import Shard, fingerprint

TICK_SECONDS = 0.2
RECENT_BYTES = 2**22  # of an alerts file, searched for alerts that were written just before a crash


class PipeLoop:
    def __init__(
        self, settings: RunSettings, board: WorkerStatus, stop: threading.Event, stack: contextlib.ExitStack
    ) -> None:
        self._settings, self._board, self._stop = settings, board, stop
        self._store = (
            stack.enter_context(contextlib.closing(StateDirectory(settings.state))) if settings.state else None
        )
        self._shard = self._open_state()
        self._save()  # a first root with a single piece, so that a later lack of one is damage
        self._watched = self._shard.watch(settings.network)
        self._alerts: IO[bytes] = open_output(settings.alerts, stack, "ab") or sys.stdout.buffer
        self._windows = open_output(settings.windows, stack, "ab")
        self._events = self._rejected = 0
        board.show({settings.network: self._watched})

    def run(self) -> int:
        """Until the input ends or it is told to stop. Returns the exit status: 1 if the state could not be saved."""
        self._send(unless_in=_tail(self._settings.alerts))
        pipe = Pipe(sys.stdin.fileno(), self._settings, self._settings.zone)
        network, quiet = self._watched.network, IdleTimer([0], seconds_in(self._settings.idle))
        self._board.activity = "ready"
        while not (pipe.ended or self._stop.is_set()):
            self._board.turn()
            events, problems = pipe.read(TICK_SECONDS)
            self._count(len(events), problems)
            if len(events):
                quiet.heard(0)
                self._handle(network.feed_and_advance(events))
            elif not problems and not pipe.ended and (step := quiet.passed(TICK_SECONDS, [0])):
                self._handle(network.advance((), step))
        if pipe.ended and self._store is None:
            self._handle(network.finish())
        elif waiting := len(network.state.open.windows):
            log("windows_left_open", count=waiting, saved=self._store is not None)
        saved = self._save()
        if pipe.ended and self._rejected > self._events:
            raise UsageError("standard input: most rows were bad. The `rejected` lines above say why")
        return 0 if saved else 1

    def _open_state(self) -> Shard:
        settings = self._settings
        expected = fingerprint(settings, weight=settings.weight, network=settings.network)
        try:
            return Shard(settings, expected, self._store.load() if self._store else {})
        except StateError as error:
            if not (self._store and settings.reset_state):
                way = "or pass --reset-state to set it aside and warm up again"
                raise UsageError(
                    f"the state in {settings.state} cannot be used: {error}. Restore a copy, {way}"
                ) from None
            log("state_reset", logging.WARNING, why=str(error), kept_in=self._store.set_aside())
            return Shard(settings, expected, {})

    def _count(self, events: int, problems: list[Problem]) -> None:
        self._board.counters.add("events_total", events)
        self._events += events
        first_lines = {reason: line for line, reason in sorted(problems, reverse=True)}
        for reason, count in Counter(reason for _, reason in problems).items():
            if reason == SKIPPED:
                self._board.counters.add("events_skipped_total", count)
            else:
                self._rejected += count
                self._board.left_out(reason, count, line=first_lines[reason])

    def _handle(self, outcomes: Iterable[Outcome]) -> None:
        """Alerts are saved, then sent, then struck off: a crash in between sends them again, and never loses them."""
        unsent = self._shard.progress.unsent
        for outcome in self._board.follow(self._watched, outcomes):
            unsent += outcome.alerts
            if self._windows:
                self._windows.write(outcome.window.to_json() + b"\n")
                self._windows.flush()
        self._watched.changed |= {"watermark", "open"}
        if unsent or time.monotonic() - self._saved_at >= seconds_in(self._settings.save_every):
            self._save()
            self._send()

    def _send(self, unless_in: bytes = b"") -> None:
        unsent = self._shard.progress.unsent
        if unsent:
            self._alerts.writelines(a.to_json() + b"\n" for a in unsent if f'"id":"{a.id}"'.encode() not in unless_in)
            self._alerts.flush()
            unsent.clear()
            self._save()

    def _save(self) -> bool:
        """A full disk costs the state its freshness, not the monitor its watch: it goes on, and tries again."""
        self._saved_at = time.monotonic()
        if self._store is None:
            return True
        changes = self._shard.changes()
        try:
            self._store.save(changes.put, changes.delete)
        except OSError as error:
            self._board.counters.add("state_save_failures_total", 1)
            complain("state_not_saved", why=error.strerror, directory=self._store.path, fix="free space there")
            return False
        self._shard.saved(changes)
        return True


def _tail(path: Path | None) -> bytes:
    if path is None or not path.is_file():
        return b""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - RECENT_BYTES))
        return file.read()
