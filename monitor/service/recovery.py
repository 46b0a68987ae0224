"""Opens stored state, and decides what happens when it is damaged or was learned with other settings."""

import logging
from collections.abc import Callable

from edgetide.core.errors import UsageError
from edgetide.monitor.service.holdings import HeldShard
from edgetide.monitor.service.logs import log
from edgetide.monitor.state.checkpoint import StateError

# Discards the stored state. It returns an empty shard, and any further fields for the `state_reset` log line.
Reset = Callable[[], tuple[HeldShard, dict[str, object]]]


def restore_or_reset(restore: Callable[[], HeldShard], *, reset: Reset | None, location: str, advice: str) -> HeldShard:
    """Return the shard that `restore` opens or, if its state is unusable, the empty one that `reset` makes.

    Pass `reset` only if the user gave --reset-state, because discarding state costs a new warm-up. Without it,
    unusable state raises a UsageError that names the state's `location` and ends with `advice`.
    """
    try:
        return restore()
    except StateError as error:
        if reset is None:
            raise UsageError(f"the state in {location} cannot be used: {error}. {advice}") from None
        shard, details = reset()
        log("state_reset", logging.WARNING, why=str(error), **details)
        return shard
