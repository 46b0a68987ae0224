"""Opens a shard from the state topic, and works out where its partitions are to be read from."""

import logging
import math

from edgetide.connectors.kafka.clients import call_with_deadline
from edgetide.connectors.kafka.group import Member
from edgetide.connectors.kafka.state_topic import OFFSET_NOTE, Destination, StateTopic
from edgetide.connectors.kafka.topics import Topic
from edgetide.monitor.service.kafka.timeouts import Timeouts
from edgetide.monitor.service.logs import log
from edgetide.monitor.service.recovery import restore_or_reset
from edgetide.monitor.service.settings import RunSettings
from edgetide.monitor.state.checkpoint import StateError
from edgetide.monitor.state.shard import Shard, columns_of, fingerprint


def open_shard(
    number: int,
    partitions: list[int],
    *,
    settings: RunSettings,
    source: Topic,
    destination: Destination,
    member: Member,
    timeouts: Timeouts,
) -> tuple[Shard, StateTopic]:
    """Load a shard. Its saved offsets take precedence over the group's, unless they belong to an earlier topic."""
    state_topic = call_with_deadline(lambda: StateTopic(destination, number), timeouts(), discard=StateTopic.close)
    try:
        pieces = call_with_deadline(state_topic.load, timeouts(seconds=math.inf, slow=math.inf))
        committed = {p: found for p in partitions if (found := member.committed(p))}
        shard = _restore(settings, pieces, was_saved=any(note == OFFSET_NOTE for _, note in committed.values()))
    except Exception:
        state_topic.close()
        raise
    progress = shard.progress
    if progress.topic_id and source.id and progress.topic_id != source.id:
        why = "it was deleted and made anew, and is read from its start"
        log("topic_replaced", logging.WARNING, topic=settings.topic, why=why, partitions=partitions)
        progress.offsets = {}
    else:
        progress.offsets = {p: offset for p, (offset, _) in committed.items()} | progress.offsets
    progress.topic_id = source.id or progress.topic_id
    return shard, state_topic


def _restore(settings: RunSettings, pieces: dict[str, bytes], was_saved: bool) -> Shard:
    """Build a shard from its pieces. If the group's offsets say that it `was_saved`, a lack of them is a loss."""
    network = None if settings.keyed else settings.network
    expected = fingerprint(
        settings,
        **columns_of(settings),
        topic=settings.topic,
        keyed=settings.keyed,
        network=network,
    )

    def restore() -> Shard:
        if was_saved and not pieces:
            raise StateError("it is missing, though this group has saved state before")
        return Shard(settings, expected, pieces)

    def reset() -> tuple[Shard, dict[str, object]]:
        return Shard(settings, expected, pieces, fresh=True), {}

    return restore_or_reset(
        restore,
        reset=reset if settings.reset_state else None,
        location=f"the topic {settings.state_topic_name}",
        advice="Pass a new --group to read the topic afresh, or --reset-state to discard the state and warm up again",
    )
