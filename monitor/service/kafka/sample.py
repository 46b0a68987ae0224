"""The first messages of a topic, from which a new monitor takes its advice. They are read again afterwards."""

from collections import Counter
from collections.abc import Iterator
from datetime import tzinfo

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import ReadSummary, Rows
from edgetide.connectors.files.reader import read_rows
from edgetide.connectors.kafka.batches import Messages
from edgetide.connectors.kafka.binary import BinaryReader
from edgetide.connectors.kafka.messages import MessageDecoder
from edgetide.core.graph.events import Events
from edgetide.monitor.service.advising import Sampler


class TopicSample:
    def __init__(self, sampler: Sampler, binary: BinaryReader, zone: tzinfo, is_keyed: bool) -> None:
        self.sampler, self._binary, self._zone, self._is_keyed = sampler, binary, zone, is_keyed
        self.messages: list[tuple[int, Messages]] = []  # with their partitions

    def add(self, partition: int, messages: Messages) -> None:
        self.messages.append((partition, messages))
        values = list(filter(None, messages.values))
        self.sampler.add(rows=sum(each.count(b"\n") or 1 for each in values), size=sum(map(len, values)))

    def read(self, options: InputOptions, summary: ReadSummary) -> Iterator[Events]:
        return read_rows(self._rows, options, self._zone, summary, name="the topic")

    def has_events(self, options: InputOptions) -> bool:
        decoders = self._decoders(options)
        return any(len(decoders[partition].decode(each.values).events) for partition, each in self.messages)

    def _decoders(self, options: InputOptions) -> dict[int, MessageDecoder]:
        return {each: MessageDecoder(options, self._zone, binary=self._binary) for each, _ in self.messages}

    def _rows(self, options: InputOptions) -> Iterator[Rows]:
        """Yield the sample's rows. With --keyed, all networks share their settings, so only the busiest is sampled."""
        keys = Counter(key for _, messages in self.messages if self._is_keyed for key in messages.keys)
        busiest = max(keys, key=keys.__getitem__, default=None)
        decoders = self._decoders(options)
        for partition, messages in self.messages:
            own = [value for key, value in zip(messages.keys, messages.values, strict=True) if key == busiest]
            if values := own if keys else messages.values:
                yield from decoders[partition].decode(values).rows
