"""The first rows of an input, of which any column can be profiled. Each column takes one pass, when it is asked for."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from edgetide.connectors.events.fields import Fields
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.names import words
from edgetide.connectors.events.profile import Column
from edgetide.connectors.events.rows import ReadSummary
from edgetide.core.errors import UsageError
from edgetide.core.graph.arrays import Ints
from edgetide.core.graph.events import Events
from edgetide.core.graph.ids import joined
from edgetide.monitor.offline.survey import Survey

Read = Callable[[InputOptions, ReadSummary], Iterable[Events]]  # reads the whole input, each time that it is called


@dataclass
class Sample:
    """The first rows of an input. `survey` and `summary` are the results of reading them with `options`."""

    read: Read
    options: InputOptions
    survey: Survey
    summary: ReadSummary
    _columns: dict[str, Column] = field(default_factory=dict)

    @property
    def fields(self) -> Fields:
        assert self.summary.fields
        return self.summary.fields

    @property
    def free(self) -> list[str]:
        """The columns that have no role yet."""
        return [name for name in self.fields.columns if name not in self.fields.paths]

    @cached_property
    def events(self) -> Events:
        """The sample's events, in the order of their rows."""
        return Events.join(list(self.read(self.options, ReadSummary())))

    @cached_property
    def ends(self) -> tuple[Column, Column]:
        src, dst = (Column(self.name_of(role), joined([getattr(self.events, role)])) for role in ("src", "dst"))
        return src, dst

    @cached_property
    def pairs(self) -> Ints:
        """A number for each event's source and destination together."""
        src, dst = (np.asarray(end.values.dictionary_encode().indices, np.int64) for end in self.ends)
        return src << 32 | dst

    def name_of(self, role: str) -> str:
        return next(iter(self.fields.roles.get(role, ())), "")

    def words(self, name: str) -> str:
        """Return the words of a column's name, without those of the object that holds the whole event."""
        outer, dot, _ = self.name_of("src").rpartition(".")
        outers = [outer.rsplit(".", depth)[0] + dot for depth in range(outer.count(".") + 1)]
        shared = next((each for each in outers if self.name_of("dst").startswith(each)), "")
        return words(name.removeprefix(shared))

    def own_words(self, name: str) -> str:
        """Return the words of the last step of a path.

        A path inside one end, such as `source.status`, describes that vertex and not the event, so it keeps its prefix.
        """
        outer, dot, last = name.rpartition(".")
        src, dst = (self.name_of(end).startswith(outer + dot) for end in ("src", "dst"))
        return words(last) if src == dst else self.words(name)

    def column(self, name: str) -> Column:
        """Return a column's value for each event. The column is read as if it were --type, which accepts any text."""
        if name not in self._columns:
            try:
                batches = self.read(self.options.model_copy(update={"type": name}), ReadSummary())
                values = [batch.type for batch in batches if batch.type is not None]
            except UsageError:
                values = []
            self._columns[name] = Column(name, joined(values))
        return self._columns[name]
