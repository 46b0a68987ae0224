"""The source of `edgetide run FOLDER`, which follows rotating logs. Its positions are saved with the state."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import ReadSummary, Rows
from edgetide.connectors.files.folder import Folder
from edgetide.connectors.files.listing import Listing
from edgetide.connectors.files.pipe import Read, rows_in
from edgetide.connectors.files.positions import Position, Positions
from edgetide.connectors.files.reader import read_rows
from edgetide.connectors.text.layout import HEAD_LINES
from edgetide.core.errors import UsageError
from edgetide.core.graph.events import Events
from edgetide.monitor.service.advising import Sampler, take_advice
from edgetide.monitor.service.contracts import TICK_SECONDS, Closed, Source
from edgetide.monitor.service.holdings import HeldShard
from edgetide.monitor.service.logs import complain, log
from edgetide.monitor.service.service import Service
from edgetide.monitor.service.sources.feeding import Feeder

WORK = "folder"  # the watchdog's name for this source's work


class FolderSource(Source):
    def __init__(self, argument: str, held: HeldShard, service: Service) -> None:
        own = [value for value in service.settings.values().values() if isinstance(value, Path)]
        self._listing, self._held, self._service = Listing(argument, own), held, service
        self._feeder, self._has_told_of_zeek = Feeder(held, service), False
        if not any(each.offset for each in held.shard.progress.positions.logs.values()):  # a replay may have read them
            self._feeder.monitored.network.expect_repeats()
        self._sampler, self._sample = Sampler(held.settings, service), dict[int, bytearray]()
        self._folder = self._follow()

    def read(self) -> Iterator[Closed]:
        if self._folder.is_drained:
            self._service.stop.wait(TICK_SECONDS)
        if (read := self._next_read()) is None:
            return
        is_drained = self._folder.is_drained
        if self._held.awaits_advice:
            self._seek_advice(is_paused=is_drained)
        elif read.rows or read.problems or (is_drained and not self._folder.unreadable):
            if read.rows or read.problems:
                self._held.note_progress()
            yield from self._feeder.feed(read)
            self.is_caught_up = self._feeder.is_caught_up
        self._service.health.report("ready" if is_drained or self.is_caught_up else "catching_up")

    def close(self) -> None:
        self._folder.close()
        self._feeder.close()

    def _follow(self) -> Folder:
        """While advice is awaited, the logs are read for a sample, and the saved positions stay where they are."""
        settings, held = self._held.settings, self._held
        positions = Positions() if held.awaits_advice else held.shard.progress.positions
        folder = partial(Folder, self._listing, positions, settings.source, settings.detection.zone, _warn)
        return folder(self._add_to_sample) if held.awaits_advice else folder()

    def _next_read(self) -> Read | None:
        """Return the next rows, or None if the folder cannot be read. That is not idle time, so no window closes."""
        folder = self._folder
        try:
            read = folder.read(TICK_SECONDS)
        except OSError as error:
            self._note_trouble(f"{error.filename or self._listing.folder} cannot be read ({error.strerror})")
            self._service.stop.wait(TICK_SECONDS)
            return None
        if self._listing.is_zeek and not self._has_told_of_zeek:
            self._has_told_of_zeek = True
            log("following_conn_logs", why="Zeek's other logs repeat their connections. A pattern chooses other files")
        if problem := next(iter((folder.unreadable or (folder.refused if folder.has_no_log else {})).items()), None):
            self._note_trouble(f"{problem[0]} cannot be read ({problem[1]})")
        else:
            self._service.health.watchdog.done(WORK)
        return read

    def _note_trouble(self, why: str) -> None:
        complain("folder_trouble", why=why)
        self._service.health.watchdog.waits(WORK)
        self._service.health.watchdog.note_trouble(why)

    def _add_to_sample(self, position: Position, header: bytes, lines: bytes) -> None:
        self._sample.setdefault(id(position), bytearray(header)).extend(lines)
        self._sampler.add(rows=lines.count(b"\n"), size=len(lines))

    def _seek_advice(self, is_paused: bool) -> None:
        try:
            advice = self._sampler.advice(self._read_sample, is_paused)
        except UsageError as error:
            if self._sampler.rows >= HEAD_LINES:
                raise
            complain("no_event_yet", why=str(error))
            return
        if advice:
            take_advice([self._held], advice)
            self._folder.close()
            self._folder, self._sample = self._follow(), {}

    def _read_sample(self, options: InputOptions, summary: ReadSummary) -> Iterator[Events]:
        def parse(chosen: InputOptions) -> Iterator[Rows]:
            return (rows for text in self._sample.values() for rows in rows_in(bytes(text), chosen))

        return read_rows(parse, options, self._held.settings.detection.zone, summary, name=str(self._listing.folder))


def _warn(path: str, why: str) -> None:
    complain("file_warning", why, file=path, why=why)
