"""What the worker needs of a source of events, and of a store for state and records.

tests/monitor/service/test_contracts.py holds every source and store to what is written here.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

from edgetide.core.errors import Interruption
from edgetide.monitor.history.outcome import Outcome
from edgetide.monitor.records import Alert, WindowRecord
from edgetide.monitor.service.holdings import HeldShard
from edgetide.monitor.state.monitored import MonitoredNetwork

TICK_SECONDS = 0.2  # the longest that a source waits for input in one read


class Closed(NamedTuple):
    """The windows of one network that new events or idle time have closed. They are judged as `outcomes` is read."""

    held: HeldShard
    monitored: MonitoredNetwork
    outcomes: Iterable[Outcome]
    is_idle: bool = False  # they closed because nothing is arriving, so the monitor cannot be behind


class Source(Protocol):
    """Feeds events to the networks of the shards that the worker holds."""

    has_ended: bool = False  # no more input will come
    is_caught_up: bool = False  # the monitor has reached the present, or all the input that there is

    def read(self) -> Iterator[Closed]:
        """Feed what has arrived, and yield the windows that close. Wait only a moment if nothing has arrived.

        The worker reads all outcomes of one item before it asks for the next. Once the iterator is exhausted, each
        shard's state and offsets agree, so that it can be committed.
        """

    def recover(self, error: Interruption) -> None:
        """Drop what is in memory, so that the next read starts from what was last committed."""
        raise error

    def close(self) -> None:
        """Let go of the input. This comes after the last commit."""
        return


class Store(Protocol):
    """Saves shards together with the records that their windows gave."""

    is_durable: bool  # the state outlives the process

    def stage(self, held: HeldShard, alerts: Sequence[Alert], window: WindowRecord | None) -> None:
        """Keep records for a shard's next commit. No alert may be published before that."""

    def commit(self, shards: Sequence[HeldShard]) -> str | None:
        """Save some shards as one, and publish their staged records.

        If the records were published but the state was not saved, return what a user should be told. If neither can
        be trusted to have happened, raise Interruption.
        """
