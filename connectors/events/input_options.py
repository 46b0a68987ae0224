"""How to read events: the settings that files, standard input and Kafka share."""

import codecs
import re
from typing import Literal

from pydantic import Field, ValidationInfo, field_validator

from edgetide.connectors.events.failures import FailureRule
from edgetide.connectors.events.formats import FORMAT_NAMES
from edgetide.connectors.events.id_options import IdOptions
from edgetide.connectors.events.times import NAMED_FORMATS, check_pattern
from edgetide.connectors.options import Options

AMOUNTS = ("weight", "count")  # the roles whose columns hold numbers
DETAILS = ("type", "failed", "where")  # the roles that say what happened on an edge; any record may lack them
EXTRAS = (*AMOUNTS, *DETAILS)  # these are read only if a flag names their columns


class TextOptions(Options):
    """Text"""

    encoding: str | None = Field(
        default=None,
        description="Encoding of standard input and of files of events, names or groups, such as cp1251. The default "
        "is UTF-8. A byte-order mark overrides this.",
    )

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            return name and "".encode(name).decode(name) + codecs.lookup(name).name
        except LookupError:
            raise ValueError("use a Python codec name, such as utf-8, cp1252 or shift_jis") from None


class InputOptions(TextOptions, IdOptions):
    """Input"""

    time: str | None = Field(
        default=None,
        description="Time column: a name, a dotted JSON path, or a position counted from 1. If the time is spread "
        "over several columns, join them as in day+clock.",
    )
    src: str | None = Field(default=None, description="Source column: a name, a path or a position.")
    dst: str | None = Field(default=None, description="Destination column: a name, a path or a position.")
    weight: str | None = Field(
        default=None, description="Weight column, such as bytes. Without it, each event weighs 1."
    )
    count: str | None = Field(
        default=None,
        description="Column that says how many events a row stands for. The row's --weight must be the sum over those "
        "events. Without --weight, the count is the weight.",
    )
    type: str | None = Field(
        default=None,
        description="Column of the event's port, protocol or operation. In a known log format, `port` stands for the "
        "server's port.",
    )
    failed: str | None = Field(
        default=None,
        description="Column that is 1 or true if the event failed. Write COL=A,B to list the values that mean "
        "failure, or COL!=A,B to list those that mean success. 5xx matches 500 to 599.",
    )
    where: str | None = Field(
        default=None,
        description="Read only the rows that have these values in a column, as in stage=done, or that lack them, as "
        "in kind!=debug,trace. Other rows are skipped.",
    )
    format: str | None = Field(
        default=None, description=f"One of {', '.join(FORMAT_NAMES)}. Unset, the content decides."
    )
    time_format: str | None = Field(
        default=None, description=f"One of {', '.join(NAMED_FORMATS)}, or a strptime pattern."
    )
    decimal: Literal[".", ","] | None = Field(
        default=None, description="Decimal mark of weights. Unset, it is detected."
    )

    @property
    def amounts(self) -> dict[str, str]:
        """The columns of numbers that were asked for, by their role."""
        return {role: column for role in AMOUNTS if (column := getattr(self, role))}

    @property
    def extras(self) -> dict[str, str]:
        """All columns that were asked for besides the time and the two ends, by their role."""
        return {role: column for role in EXTRAS if (column := self.column_of(role))}

    def column_of(self, role: str) -> str | None:
        asked: str | None = getattr(self, role)
        return FailureRule.parse(asked).column if asked and role in ("failed", "where") else asked

    def without_extras(self) -> "InputOptions":
        return self.model_copy(update=dict.fromkeys(EXTRAS))

    @field_validator(*EXTRAS, mode="before")
    @classmethod
    def _none_if_empty(cls, column: object) -> object:
        """An empty value says that there is no such column, so that advice does not choose one."""
        return None if column == "" else column

    @field_validator("failed", "where")
    @classmethod
    def _valid_rule(cls, rule: str | None, info: ValidationInfo) -> str | None:
        if rule is not None and info.field_name == "where" and not re.fullmatch(r"[^=]+=.+", rule):
            raise ValueError("name a column and the values of the rows to read, as in stage=done")
        if rule is not None:
            FailureRule.parse(rule)
        return rule

    @field_validator("dst")
    @classmethod
    def _other_than_src(cls, dst: str | None, info: ValidationInfo) -> str | None:
        if dst is not None and dst == info.data.get("src"):
            raise ValueError("name another column than --src")
        return dst

    @field_validator("format")
    @classmethod
    def _known_format(cls, name: str | None) -> str | None:
        if name is not None and name.lower() not in FORMAT_NAMES:
            raise ValueError(f"use one of {', '.join(FORMAT_NAMES)}")
        return name and name.lower()

    @field_validator("time_format")
    @classmethod
    def _known_time_format(cls, pattern: str | None) -> str | None:
        return pattern if pattern is None or pattern in NAMED_FORMATS else check_pattern(pattern)
