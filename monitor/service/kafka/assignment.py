"""The partitions that a worker has been assigned. Routes their events to the shard that holds each network.

With --keyed, adding partitions to the topic sends some keys to another partition. Their events are still fed to the
shard that holds the network. Once the old partition has no more events for that network, the network moves to the new
partition's shard.
"""

import logging
from collections.abc import Collection, Iterator, Sequence
from itertools import chain

from edgetide.connectors.kafka.batches import Messages
from edgetide.connectors.kafka.group import Ends, Member
from edgetide.monitor.service.contracts import Closed
from edgetide.monitor.service.holdings import Holdings
from edgetide.monitor.service.kafka.intake import Intake
from edgetide.monitor.service.logs import log


class Assignment:
    def __init__(self, holdings: Holdings, intakes: Sequence[Intake] = (), may_lack_state: bool = False) -> None:
        """`may_lack_state` says that a network which is new here may have moved from another worker's partition."""
        self._holdings, self.intakes, self._may_lack_state = holdings, intakes, may_lack_state
        self.intake_of = {partition: intake for intake in intakes for partition in intake.partitions}

    def seek(self, member: Member) -> dict[int, Ends]:
        """Seek each partition to its saved offset, or to its first message if that is gone. Returns their ends."""
        beginnings, ends = member.beginnings(self.intake_of), member.ends(self.intake_of, seconds=10)
        for partition, intake in self.intake_of.items():
            first, offsets = beginnings[partition], intake.shard.progress.offsets
            if not first <= offsets[partition] <= ends[partition].written:
                intake.skip_lost(partition, first, max(0, first - offsets[partition]))
            member.seek(partition, offsets[partition])
        return ends

    def consume(self, partition: int, messages: Messages) -> Iterator[Closed]:
        """Feed one partition's messages to their networks."""
        own = self.intake_of[partition]
        for part in own.decode(partition, messages):
            name = part.name
            holder = next((each for each in chain([own], self.intakes) if name in each.shard.watched), None)
            if holder is None and self._may_lack_state:
                why = "if its key was on another worker's partition before partitions were added, its state is there"
                log("network_warms_up", logging.ERROR, network=name, partition=partition, why=why)
            if holder not in (None, own):
                self._holdings.bind_together()
            yield (holder or own).feed(part, partition)
        own.advance_offset(partition, messages.offsets[-1] + 1)

    def pass_time(self, seconds: float, caught_up: Collection[int]) -> Iterator[Closed]:
        """Count idleness, and move each network whose events now all come from another shard's partition."""
        for intake in self.intakes:
            yield from intake.pass_time(seconds, caught_up)
            for name, partition in intake.strayed():
                if intake.shard.progress.fingerprint != self.intake_of[partition].shard.progress.fingerprint:
                    continue  # that shard took other advice, which the network's state does not fit
                log("network_moved", logging.WARNING, network=name, old=intake.partitions[0], new=partition)
                intake.move_network(name, to=self.intake_of[partition])
                self._holdings.bind_together()
