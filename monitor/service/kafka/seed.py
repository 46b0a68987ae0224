"""Starts a network on Kafka from the state that `replay --state` left, where the state topic has none for it."""

from edgetide.core.errors import UsageError
from edgetide.monitor.service.advising import stored_choices, with_choices
from edgetide.monitor.service.logs import log
from edgetide.monitor.service.settings import RunSettings
from edgetide.monitor.settings import Settings
from edgetide.monitor.state.checkpoint import StateError
from edgetide.monitor.state.directory import read_pieces
from edgetide.monitor.state.monitored import MonitoredNetwork
from edgetide.monitor.state.shard import Shard, columns_of, fingerprint, stored_progress


class Seed:
    def __init__(self, settings: RunSettings) -> None:
        """Raises UsageError at once if --state names a state that could not be used."""
        self._directory = settings.stream.state
        self.choices = stored_choices(settings, read_pieces(self._directory) if self._directory else {})
        settings = with_choices(settings, self.choices)
        named = {} if settings.kafka.keyed else {"network": settings.output.network}
        self._expected = fingerprint(settings.detection, **columns_of(settings.source), **named)
        self._networks = set(self._open(settings.detection).watched) if self._directory else set()

    def network(self, name: str, settings: Settings) -> MonitoredNetwork | None:
        """Return a new copy of the seed's network of this name. The topic's events that it has seen are skipped."""
        if name not in self._networks:
            return None
        monitored = self._open(settings).watched[name]
        monitored.network.skip_what_was_seen()
        log("seeded", network=name, directory=self._directory)
        return monitored

    def _open(self, settings: Settings) -> Shard:
        assert self._directory
        try:
            stored_progress(pieces := read_pieces(self._directory))
            return Shard(settings, dict(self._expected), pieces)
        except StateError as error:
            why = f"the state in {self._directory} cannot be used: {error}"
            raise UsageError(f"{why}. Make it with replay --state") from None
