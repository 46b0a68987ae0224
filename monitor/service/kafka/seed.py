"""Starts a network on Kafka from the state that `replay --state` left, where the state topic has none for it."""

import contextlib
from collections.abc import Iterator

from edgetide.core.errors import UsageError
from edgetide.monitor.service.advising import stored_choices, with_choices
from edgetide.monitor.service.logs import log
from edgetide.monitor.service.opening import check_relearnable, open_shard
from edgetide.monitor.service.service import Service
from edgetide.monitor.service.settings import RunSettings
from edgetide.monitor.state.checkpoint import StateError
from edgetide.monitor.state.directory import read_pieces
from edgetide.monitor.state.monitored import MonitoredNetwork
from edgetide.monitor.state.shard import OtherSettings, Shard, columns_of, fingerprint, stored_progress


class Seed:
    def __init__(self, service: Service) -> None:
        """Raises UsageError at once if --state names a state that could not be used."""
        settings = service.settings
        self._service, self._directory = service, settings.stream.state
        self.choices = stored_choices(settings, read_pieces(self._directory) if self._directory else {})
        settings = with_choices(settings, self.choices)
        named = {} if settings.kafka.keyed else {"network": settings.output.network}
        self._expected = fingerprint(settings.detection, **columns_of(settings.source), **named)
        self._networks = self._names(settings) if self._directory else []

    def network(self, name: str, settings: RunSettings) -> MonitoredNetwork | None:
        """Return a new copy of the seed's network of this name. The topic's events that it has seen are skipped."""
        if name not in self._networks:
            return None
        with self._pieces() as pieces:
            monitored = open_shard(settings, dict(self._expected), pieces, self._service.health.turn).watched[name]
        monitored.network.skip_what_was_seen()
        log("seeded", network=name, directory=self._directory)
        return monitored

    def _names(self, settings: RunSettings) -> list[str]:
        """Return the names of the seed's networks, after checking that it fits the settings or can be relearned.

        The relearning itself waits until a network is needed, because the state topic may already have that network.
        """
        with self._pieces() as pieces:
            try:
                Shard(settings.detection, dict(self._expected), pieces)
            except OtherSettings as other:
                check_relearnable(other, settings)
            return stored_progress(pieces).networks

    @contextlib.contextmanager
    def _pieces(self) -> Iterator[dict[str, bytes]]:
        assert self._directory
        try:
            yield read_pieces(self._directory)
        except StateError as error:
            why = f"the state in {self._directory} cannot be used: {error}"
            raise UsageError(f"{why}. Make it with replay --state") from None
