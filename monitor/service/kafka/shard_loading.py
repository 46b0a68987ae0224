"""Opens a shard from the state topic, and works out where its partitions are to be read from."""

import logging
import math
from collections.abc import Callable
from functools import partial

from edgetide.connectors.kafka.clients import call_with_deadline
from edgetide.connectors.kafka.state_topic import OFFSET_NOTE, StateTopic
from edgetide.monitor.service.advising import Choices, stored_choices
from edgetide.monitor.service.holdings import HeldShard
from edgetide.monitor.service.kafka.membership import Membership
from edgetide.monitor.service.kafka.timeouts import Timeouts
from edgetide.monitor.service.logs import log
from edgetide.monitor.service.opening import open_held
from edgetide.monitor.service.recovery import restore_or_reset
from edgetide.monitor.service.service import Service
from edgetide.monitor.state.checkpoint import StateError
from edgetide.monitor.state.shard import Fingerprint


def open_shard(
    number: int, partitions: list[int], service: Service, joined: Membership, timeouts: Timeouts, seeded: Choices
) -> tuple[HeldShard, StateTopic]:
    """Load a shard. Its saved offsets take precedence over the group's, unless they belong to an earlier topic.

    `seeded` has the defaults for a shard that has no state yet.
    """
    source, member, change = joined.source, joined.member, joined.member.assignment[0]
    state_topic = call_with_deadline(
        lambda: StateTopic(joined.destination, number), timeouts(), discard=StateTopic.close
    )
    try:
        pieces = call_with_deadline(state_topic.load, timeouts(seconds=math.inf, slow=math.inf))
        committed = {p: found for p in partitions if (found := member.committed(p))}
        beginnings = member.beginnings(partitions)
        was_saved = any(note == OFFSET_NOTE for _, note in committed.values())
        held = _restore(service, pieces, seeded, partial(joined.stay_assigned, change), was_saved)
    except Exception:
        state_topic.close()
        raise
    progress = held.shard.progress
    if progress.topic_id and source.id and progress.topic_id != source.id:
        why = "it was deleted and made anew, and is read from its start"
        log("topic_replaced", logging.WARNING, topic=service.settings.kafka.topic, why=why, partitions=partitions)
        progress.offsets = beginnings
    else:
        progress.offsets = beginnings | {p: offset for p, (offset, _) in committed.items()} | progress.offsets
    progress.topic_id = source.id or progress.topic_id
    return held, state_topic


def _restore(
    service: Service, pieces: dict[str, bytes], seeded: Choices, keep_alive: Callable[[], None], was_saved: bool
) -> HeldShard:
    """Build a shard from its pieces. If the group's offsets show that it `was_saved`, having none is an error."""
    given, kafka = service.settings, service.settings.kafka
    network = None if kafka.keyed else given.output.network
    own: Fingerprint = {"topic": kafka.topic, "keyed": kafka.keyed, "network": network}

    def opened(choices: Choices, fresh: bool) -> HeldShard:
        return open_held(service, pieces, choices, own, fresh, keep_alive)

    def restore() -> HeldShard:
        if was_saved and not pieces:
            raise StateError("it is missing, though this group has saved state before")
        stored = stored_choices(given, pieces)
        return opened(seeded if stored is None else stored, fresh=False)

    return restore_or_reset(
        restore,
        reset=(lambda: (opened(seeded, fresh=True), {})) if given.stream.reset_state else None,
        location=f"the topic {kafka.state_topic_name}",
        advice="Pass a new --group to read the topic afresh, or --reset-state to discard the state and warm up again",
    )
