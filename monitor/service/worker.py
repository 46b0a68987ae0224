"""The main loop of a live monitor, whatever its source. `Worker.turn` shows the order of its work."""

import contextlib
import logging
import time
from collections.abc import Callable

from msgspec.structs import replace

from edgetide.core.errors import Interruption
from edgetide.monitor.history.notices import Notice
from edgetide.monitor.records import Alert
from edgetide.monitor.service.archiving import Archiver
from edgetide.monitor.service.contracts import Source, Store
from edgetide.monitor.service.digesting import Digester
from edgetide.monitor.service.holdings import HeldShard
from edgetide.monitor.service.logs import log
from edgetide.monitor.service.paging.notifier import incident_url
from edgetide.monitor.service.paging.rules import notices_of, resolve_open_incidents
from edgetide.monitor.service.service import Service
from edgetide.monitor.state.monitored import MonitoredNetwork

FLUSH_AT_END, FLUSH_AT_STOP = 10, 2  # seconds that notifications may still take once the input ends, or after a signal


class Worker:
    def __init__(self, source: Source, store: Store, service: Service, reload: Callable[[], None] = lambda: None):
        """`reload` is called between reads, and takes up new settings if someone has asked for that."""
        self._source, self._store, self._service, self._reload = source, store, service, reload
        self._holdings, self._notifier, self._calls = service.holdings, service.notifier, service.calls
        self._archiver = Archiver(service)
        self._digester = Digester(service, self._archiver.flush)

    def run(self) -> int:
        """Work until the input ends or a stop is requested.

        Returns the exit status, which is 1 if the state or a window of the archive was not saved, or if a message was
        neither delivered nor stored.
        """
        with contextlib.closing(self._source):
            while not (self._service.stop.is_set() or self._source.has_ended):
                try:
                    self.turn()
                except Interruption as error:
                    self._source.recover(error)
            try:
                is_saved = self._finish()
            except Interruption as error:  # the next worker goes on from the last commit, and finds the same alerts
                self._source.recover(error)
                is_saved = True
            if lost := self._notifier.lost + (0 if self._store.is_durable else self._count_waiting()):
                log("notifications_lost", logging.ERROR, count=lost)
            return 0 if self._archiver.finish() and is_saved and not lost else 1

    def turn(self) -> None:
        """Judge and record the windows that close, commit them with the state, and only then notify anybody."""
        self._service.health.turn()
        for held, monitored, outcomes, is_idle in self._source.read():
            recorded = monitored.record(outcomes, self._service.settings.ruling.rules, is_live=True)
            for outcome in self._service.telemetry.watch(monitored, recorded):
                notices = notices_of(outcome, monitored, held.shard.progress.missed, time.time(), is_idle)
                self._service.telemetry.note_window(outcome, monitored)
                alerts = [self._as_live(each, monitored) for each in outcome.alerts]
                self._archiver.add(held, monitored.network, outcome, alerts)
                self._store.stage(held, alerts, outcome.window if outcome.is_closed else None)
                self._queue(held, notices, is_urgent=bool(outcome.alerts))
                self._calls.run()
        self._service.telemetry.note_new_networks()
        for held, digest in self._digester.finished(self._source.is_caught_up):
            self._queue(held, [digest], is_urgent=True)
        self._handle_pending_requests()
        self._commit_and_notify(0 if self._calls.needs_saving else self._service.settings.save_seconds)

    def _as_live(self, alert: Alert, monitored: MonitoredNetwork) -> Alert:
        """Add to a record what only a live monitor knows: whether the incident is history, and where its page is."""
        entry = monitored.incident_history.by_incident[alert.incident]
        return replace(alert, historical=entry.historical, url=incident_url(self._service.site.url, entry.id))

    def _commit_and_notify(self, save_seconds: float) -> bool:
        """Commit the shards that are urgent or have been unsaved for so long. Returns whether all could be saved."""
        failure = None
        for shards in self._holdings.due(save_seconds):
            self._archiver.flush()
            failure = self._store.commit(shards) or failure
            for held in shards:
                held.committed(is_saved=failure is None)
                self._notifier.post(held.shard.progress.notices)
        self._calls.saved(failure)
        return failure is None

    def _queue(self, held: HeldShard, notices: list[Notice], is_urgent: bool) -> None:
        """Put notices into a shard's outbox, which is saved before any of them is sent."""
        wanted = notices if self._notifier.couriers else []
        held.shard.progress.notices += wanted
        if wanted or is_urgent:
            held.commit_soon()

    def _handle_pending_requests(self) -> None:
        """Do what people have asked for since the last turn, and note in the outboxes what has been delivered."""
        shards = self._holdings.shards
        self._calls.run()
        while self._holdings.to_remove:
            self._remove(self._holdings.to_remove.pop())
        self._reload()
        is_summarised = self._source.is_caught_up and self._notifier.summarise([each.shard.progress for each in shards])
        for held in shards:
            if self._notifier.settle(held.shard.progress) or is_summarised:
                held.commit_soon()

    def _remove(self, name: str) -> None:
        """Forget a network. Its open incidents end, in the records and for the pagers."""
        for held in (each for each in self._holdings.shards if name in each.shard.watched):
            monitored = held.shard.give_up(name)
            for alert, notice in resolve_open_incidents(monitored):
                self._store.stage(held, [self._as_live(alert, monitored)], None)
                self._queue(held, [notice] if notice else [], is_urgent=True)
            held.commit_soon()
        self._holdings.publish()
        self._service.telemetry.drop_network(name)

    def _finish(self) -> bool:
        """Commit, give the receivers a last chance, and commit what they took. Returns whether the state is saved."""
        self._handle_pending_requests()
        self._commit_and_notify(0)
        self._notifier.flush(FLUSH_AT_END if self._source.has_ended else FLUSH_AT_STOP)
        self._handle_pending_requests()
        if waiting := self._count_waiting():
            log("notifications_left", logging.WARNING, count=waiting, saved=self._store.is_durable)
        return self._commit_and_notify(0)

    def _count_waiting(self) -> int:
        return sum(len(held.shard.progress.notices) for held in self._holdings.shards)
