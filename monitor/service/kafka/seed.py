"""Starts a network on Kafka from the state that `replay --state` left, where the state topic has none for it."""

from edgetide.connectors.files.state_directory import read_pieces
from edgetide.core.errors import UsageError
from edgetide.monitor.service.settings import RunSettings
from edgetide.monitor.state.checkpoint import StateError
from edgetide.monitor.state.monitored import MonitoredNetwork
from edgetide.monitor.state.shard import Shard, columns_of, fingerprint, stored_progress


class Seed:
    def __init__(self, settings: RunSettings) -> None:
        """Raises UsageError at once if --state names a state that could not be used."""
        self._networks = set(self._open(settings).watched) if settings.state else set()

    def network(self, name: str, settings: RunSettings) -> MonitoredNetwork | None:
        """Return a new copy of the seed's network of this name. The topic's events that it has seen are skipped."""
        if name not in self._networks:
            return None
        monitored = self._open(settings).watched[name]
        monitored.network.skip_what_was_seen()
        return monitored

    @staticmethod
    def _open(settings: RunSettings) -> Shard:
        assert settings.state
        named = {} if settings.keyed else {"network": settings.network}
        try:
            stored_progress(pieces := read_pieces(settings.state))
            return Shard(settings, fingerprint(settings, **columns_of(settings), **named), pieces)
        except StateError as error:
            raise UsageError(
                f"the state in {settings.state} cannot be used: {error}. Make it with replay --state"
            ) from None
