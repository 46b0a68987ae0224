"""Chooses --type and --failed. A log format or a name makes a column a candidate, and its values must bear that out."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from edgetide.connectors.events.failures import FALSE, TRUE, UNSET, FailureRule
from edgetide.connectors.events.fields import PORT, Fields, Header
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.names import TYPE_NOUNS, type_noun, words
from edgetide.connectors.events.rows import ReadSummary
from edgetide.core.errors import UsageError
from edgetide.monitor.offline.advice.amounts import MOST_TRIED, Read
from edgetide.monitor.offline.advice.choice import Choice, given

OF_THE_CLIENT = re.compile(r"\b(src|source|orig|client|local|from|s|c)\b")
FLAG = re.compile(r"(is |has )?(fail|failed|failure|error|err|errored)")
SUCCESS = re.compile(r"(is )?(ok|success|successful|succeeded)")
OUTCOME = re.compile(r"\b(status|status ?code|response ?code|outcome|result|verdict|action)$")
BAD_OUTCOME = re.compile(r"(status_code_)?error|fail(ed|ure)?|den(y|ied)|(drop|reject|block)(p?ed)?|refused|timeout")
SAMPLE_ROWS = 2**20  # that show a column's values


@dataclass(frozen=True)
class DetailColumns:
    read: Read
    options: InputOptions
    fields: Fields

    def choose(self) -> dict[str, Choice]:
        no_type = Choice(None, "No column is named as a port, an operation or a protocol, and has several values.")
        no_outcome = Choice(None, "No column says whether an event failed.")
        return {
            "type": given(self.options.type) if self.options.type else next(self._types(), no_type),
            "failed": given(self.options.failed) if self.options.failed else next(self._outcomes(), no_outcome),
        }

    def _types(self) -> Iterator[Choice]:
        """A port is worth watching even if the sample has only one, since any other would then be news."""
        if ports := self._present(*self.fields.format.ports):
            column = ports[0] if len(ports) == 1 else PORT
            if self._values(column):
                yield Choice(column, f"That is the server's port in this format, {self.fields.format.title}.")
        names = [name for name in self._free() if not OF_THE_CLIENT.search(words(name))]
        names.sort(key=lambda name: -len(words(name)))  # `dst_port` comes before `port`
        for name in [name for pattern, _ in TYPE_NOUNS for name in names if pattern.search(words(name))][:MOST_TRIED]:
            if len(self._values(name)) > (type_noun(name) != PORT):
                yield Choice(name, f"The column {name!r} is named as the {type_noun(name)}.")

    def _outcomes(self) -> Iterator[Choice]:
        for rule in self.fields.format.failed:
            column = FailureRule.parse(rule).column
            if self._present(*self.fields.format.aliases.get(column, [column])) and self._values(column):
                yield Choice(rule, f"That is how a failure shows in this format, {self.fields.format.title}.")
        patterns = FLAG.fullmatch, SUCCESS.fullmatch, OUTCOME.search
        for name in [name for matches in patterns for name in self._free() if matches(words(name))][:MOST_TRIED]:
            if "=" not in name and (found := _rule(name, self._values(name))):
                yield Choice(found, f"The column {name!r} says whether an event failed.")

    def _present(self, *paths: str) -> tuple[str, ...]:
        return Header(self.fields.columns, nested=frozenset(self.fields.columns)).present(paths)

    def _free(self) -> list[str]:
        return [name for name in self.fields.columns if name not in self.fields.paths]

    def _values(self, column: str) -> set[str]:
        """Return the values that a column has in the first rows, in lower case."""
        values: set[str] = set()
        summary = ReadSummary()
        try:
            for batch in self.read(self.options.model_copy(update={"type": column}), summary):
                values.update(
                    value.lower() for value in ([] if batch.type is None else batch.type.unique().to_pylist())
                )
                if summary.events >= SAMPLE_ROWS:
                    break
        except UsageError:
            return set()
        return values.difference(UNSET)


def _rule(column: str, values: set[str]) -> str | None:
    """Return the rule for --failed that fits a column's values, if any does.

    >>> _rule("error", {"0", "1"}), _rule("ok", {"true"}), _rule("status", {"200", "404"}), _rule("result", {"3", "4"})
    ('error', 'ok=0,false', 'status=5xx', None)
    """
    if values and values <= {*TRUE, *FALSE}:
        return (
            column
            if FLAG.fullmatch(words(column))
            else f"{column}=0,false"
            if SUCCESS.fullmatch(words(column))
            else None
        )
    if any(value.startswith("2") for value in values) and all(re.fullmatch(r"0|[1-5]\d\d", each) for each in values):
        return f"{column}=5xx"
    bad = sorted(filter(BAD_OUTCOME.fullmatch, values))
    return f"{column}={','.join(bad)}" if bad else None
