"""Chooses --type and --failed. Columns are proposed by the log format or by name, and confirmed by their values."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from edgetide.connectors.events.failures import FALSE, TRUE, UNSET, FailureRule
from edgetide.connectors.events.fields import PORT, Header
from edgetide.connectors.events.id_advice import FIRST_CLIENT_PORT
from edgetide.connectors.events.names import TYPE_NOUNS, type_noun, words
from edgetide.connectors.events.profile import Column
from edgetide.monitor.offline.advice.amounts import FEW_VALUES, MOST_TRIED
from edgetide.monitor.offline.advice.choice import Choice, given
from edgetide.monitor.offline.advice.sample import Sample

OF_THE_CLIENT = re.compile(r"\b(src|source|orig|client|local|from|s|c)\b")
OF_THE_SERVER = re.compile(r"\b(dst|dest|destination|server|target|resp|d)( |port)|\bdpt?\b")
FLAG = re.compile(r"(is |has )?(fail|failed|failure|error|err|errored)")
SUCCESS = re.compile(r"((is|auth|login|logon) )?(ok|success|successful|succeeded)")
OUTCOME = re.compile(r"\b(status|status ?code|response ?code|outcome|result|verdict|action)$")
BAD_OUTCOME = re.compile(r"(status_code_)?error|fail(ed|ure)?|den(y|ied)|(drop|reject|block)(p?ed)?|refused|timeout")
YES_AND_NO = (("t", "f"), ("y", "n"), ("yes", "no"))


@dataclass(frozen=True)
class DetailColumns:
    sample: Sample

    def choose(self) -> dict[str, Choice]:
        no_type = Choice(None, "No column is named as a port, an operation or a protocol, and has several values.")
        no_outcome = Choice(None, "No column says whether an event failed.")
        return {
            "type": given(self.sample.options.type) if self.sample.options.type else next(self._types(), no_type),
            "failed": given(self.sample.options.failed)
            if self.sample.options.failed
            else next(self._outcomes(), no_outcome),
        }

    def _types(self) -> Iterator[Choice]:
        """Yield the candidates for --type. A port column needs only one value, as a second would deserve an alert."""
        if ports := self._present(*self.sample.fields.format.ports):
            column = ports[0] if len(ports) == 1 else PORT
            if self._values(column):
                yield Choice(column, f"That is the server's port in this format, {self.sample.fields.format.title}.")
        names = [name for name in self.sample.free if not OF_THE_CLIENT.search(words(name))]
        names.sort(key=lambda name: -len(words(name)))  # `dst_port` comes before `port`
        for name in [name for pattern, _ in TYPE_NOUNS for name in names if pattern.search(words(name))][:MOST_TRIED]:
            is_noise = _is_of_clients(self.sample.column(name)) and not OF_THE_SERVER.search(words(name))
            if len(self._values(name)) > (type_noun(name) != PORT) and not is_noise:
                yield Choice(name, f"The column {name!r} is named as the {type_noun(name)}.")

    def _outcomes(self) -> Iterator[Choice]:
        sample, known = self.sample, self.sample.fields.format
        for rule in known.failed:
            column = FailureRule.parse(rule).column
            if self._present(*known.aliases.get(column, [column])) and self._values(column):
                yield Choice(rule, f"That is how a failure shows in this format, {known.title}.")
        patterns = FLAG.fullmatch, SUCCESS.fullmatch, OUTCOME.search
        named = [name for matches in patterns for name in sample.free if matches(sample.own_words(name))]
        for name in named[:MOST_TRIED]:
            if "=" not in name and (found := _rule(name, sample.own_words(name), self._values(name))):
                yield Choice(found, f"The column {name!r} says whether an event failed.")

    def _present(self, *paths: str) -> tuple[str, ...]:
        return Header(self.sample.fields.columns, nested=frozenset(self.sample.fields.columns)).present(paths)

    def _values(self, column: str) -> set[str]:
        return {value.lower() for value in self.sample.column(column).distinct}.difference(UNSET)


def _is_of_clients(column: Column) -> bool:
    """Return whether most rows have a value of their own, or one of many ports that are handed out to clients."""
    ports = column.numbers[column.numbers > 0]
    high = ports[ports >= FIRST_CLIENT_PORT]
    return column.is_ever_new or (2 * len(high) > len(ports) and len(np.unique(high)) > FEW_VALUES)


def _rule(column: str, called: str, values: set[str]) -> str | None:
    """Return the rule for --failed that fits a column's values and the words of its name, if any does.

    >>> found = {"error": {"0", "1"}, "ok": {"true"}, "success": {"t", "f"}, "status": {"200", "404"}, "result": {"3"}}
    >>> [_rule(name, name, values) for name, values in found.items()]
    ['error', 'ok=0,false', 'success=f', 'status=5xx', None]
    """
    spellings = [({*TRUE, *FALSE}, column, f"{column}=0,false")]
    spellings += [({yes, no}, f"{column}={yes}", f"{column}={no}") for yes, no in YES_AND_NO]
    for both, if_yes, if_no in spellings:
        if values and values <= both:
            return if_yes if FLAG.fullmatch(called) else if_no if SUCCESS.fullmatch(called) else None
    if any(value.startswith("2") for value in values) and all(re.fullmatch(r"0|[1-5]\d\d", each) for each in values):
        return f"{column}=5xx"
    bad = sorted(filter(BAD_OUTCOME.fullmatch, values))
    return f"{column}={','.join(bad)}" if bad else None
