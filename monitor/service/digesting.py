"""Puts each network's digest of the last day into the outbox, once a day.

The day is noted in the same commit as the notice, so neither a restart nor another worker sends that day's again.
"""

import datetime
import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import msgspec

from edgetide.monitor.archive.layout import folder_of
from edgetide.monitor.history.notices import Notice
from edgetide.monitor.history.timeline import seconds
from edgetide.monitor.network import Network
from edgetide.monitor.service.asking import Job, Question
from edgetide.monitor.service.holdings import HeldShard
from edgetide.monitor.service.logs import log
from edgetide.monitor.service.service import Service
from edgetide.monitor.state.monitored import MonitoredNetwork

ONE_DAY = datetime.timedelta(days=1)
CHECK_SECONDS = 0.5  # the main loop turns far more often, and may have a thousand networks
PATIENCE_SECONDS = 900  # how long a digest waits, beyond the grace, for the day's last window to close
LIMIT_SECONDS, ATTEMPTS, RETRY_SECONDS = 1800, 3, 300


@dataclass
class _Making:
    network: str
    day: str
    question: Question
    period: dict[str, str]
    job: Job
    attempts: int = 1


class Digester:
    def __init__(self, service: Service, flush_archive: Callable[[], None]) -> None:
        self._service, self._flush_archive = service, flush_archive
        self._making: _Making | None = None  # one at a time
        self._checked_at = 0.0

    def finished(self, is_caught_up: bool) -> Iterator[tuple[HeldShard, Notice]]:
        """Start a digest that is due, and yield one that is ready, which the caller must queue. This never waits."""
        if not (text := self._service.settings.paging.digest) or abs(time.time() - self._checked_at) < CHECK_SECONDS:
            return
        self._checked_at = time.time()
        hour, making = datetime.time.fromisoformat(text), self._making
        due = {each.network.name: (held, each, day) for held, each, day in self._due(hour)}
        if making and (making.network not in due or making.day != due[making.network][2].date().isoformat()):
            self._making = None  # another worker has the network now, or the day is over
        elif making and (notice := self._notice_of(making)):
            held, self._making = due[making.network][0], None
            held.shard.progress.digested[making.network] = making.day
            yield held, notice
        elif not making:
            self._making = next(filter(None, (self._start(*each, is_caught_up) for each in due.values())), None)

    def _due(self, hour: datetime.time) -> Iterator[tuple[HeldShard, MonitoredNetwork, datetime.datetime]]:
        """Yield each network whose latest digest has not been sent, with the time at which that was due.

        A network that is new gets no digest until the next one is due.
        """
        for held in self._service.holdings.shards:
            sent = held.shard.progress.digested
            for gone in sent.keys() - held.shard.watched.keys():
                del sent[gone]
            for name, monitored in held.shard.watched.items():
                now = datetime.datetime.fromtimestamp(time.time(), monitored.network.settings.zone)
                moment = datetime.datetime.combine(now.date(), hour, now.tzinfo)
                moment -= ONE_DAY * (moment.timestamp() > now.timestamp())
                if name not in sent:
                    sent[name] = moment.date().isoformat()
                    held.note_progress()
                elif sent[name] < moment.date().isoformat():
                    yield held, monitored, moment

    def _start(
        self, held: HeldShard, monitored: MonitoredNetwork, moment: datetime.datetime, is_caught_up: bool
    ) -> _Making | None:
        """Start a digest once its last window has closed, so that the next digest can begin exactly where it ends."""
        network, latest, day = monitored.network, monitored.timeline.latest, moment.date().isoformat()
        start, end = (_last_bound(network, each.timestamp()) for each in (moment - ONE_DAY, moment))
        is_overdue = is_caught_up and time.time() > moment.timestamp() + network.grace + PATIENCE_SECONDS
        if start == end or (is_overdue and not latest):  # no window has ended on that day
            held.shard.progress.digested[network.name] = day
            return None
        if not (is_overdue or (latest and seconds(latest.window_end) >= end)):
            return None
        self._flush_archive()
        archive = self._service.settings.archiving.archive
        assert archive is not None
        question = Question(topic="digest", folder=str(folder_of(archive, network.name)), until=end, last=end - start)
        period = {
            name: datetime.datetime.fromtimestamp(each, moment.tzinfo).isoformat()
            for name, each in (("start", start), ("end", end))
        }
        return _Making(network.name, day, question, period, Job(question, LIMIT_SECONDS))

    def _notice_of(self, making: _Making) -> Notice | None:
        """Return the notice once there is one. If no digest can be made, it says so, since silence would seem calm."""
        if (answer := making.job.answer) is None:
            return None
        if answer.error and not answer.is_refusal and making.attempts < ATTEMPTS:
            if time.monotonic() - making.job.finished_at >= RETRY_SECONDS:
                making.job, making.attempts = Job(making.question, LIMIT_SECONDS), making.attempts + 1
            return None
        if answer.error:
            log("digest_failed", logging.ERROR, network=making.network, day=making.day, why=answer.error)
            summary, more = f"The digest of {making.day} could not be made: {answer.error}", {"error": answer.error}
        else:
            more = msgspec.json.decode(answer.body, type=dict[str, Any])
            count = len(more["items"])
            log("digest_made", network=making.network, day=making.day, items=count)
            found = f"{count:,} things deserve" if count > 1 else "One thing deserves" if count else "Nothing deserves"
            summary = f"{found} a look in the day up to {more['end'][:16].replace('T', ' ')}"
        return Notice.about("digest", "info", summary, "minor", **making.period | more | {"network": making.network})


def _last_bound(network: Network, moment: float) -> float:
    """Return the end of the last window that had ended at a moment of the wall clock. A stream may run behind that."""
    return network.calendar.start(network.calendar.index(moment - network.delay))
