"""Words the help for a command's settings. Both --help and docs/settings.md use it."""

import inspect
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from edgetide.connectors.events.input_options import InputOptions
from edgetide.monitor.configuration import FLAG_ONLY, Configuration

# What stands for a flag's value. One that is not listed here gets that of its type.
PLACEHOLDERS = {
    "ANOMALY": "anomaly",
    "CIDR": "own",
    "COLUMN": "time src dst weight count type failed",
    "COUNTER": "query weight_query failed_query",
    "DIR": "state archive",
    "DURATION": "since window grace season hold stuck_after idle save_every session_timeout "
    "retention last event_length",
    "FROM..TO": "baseline target during",
    "GROUP,GROUP": "merge",
    "HOST:PORT": "brokers listen advertise",
    "ID": "vertex",
    "KEY=VALUE": "oauth_extension",
    "LENGTH": "fold",
    "PATTERN": "ignore time_format",
    "PERIOD": "maintenance",
    "RATE": "false_alarms",
    "TIME": "start at until",
    "TOPIC": "topic alerts_topic windows_topic dead_letter_topic state_topic",
    "UNIT": "unit",
    "URL": "prometheus link notify public_url oauth_token_url schema_registry",
    "ZONE": "timezone",
}
OF_TYPES = {Path: "FILE", int: "N", float: "NUMBER"}


def sections(kind: type[Configuration]) -> dict[str, dict[str, FieldInfo]]:
    """Return a command's settings by the class that declares them, under the first line of its docstring."""
    found, offered = dict[str, dict[str, FieldInfo]](), kind.fields()
    for model in kind.models().values():
        bases_first = model.__mro__[::-1]
        declared_by = {name: each for each in bases_first for name in inspect.get_annotations(each)}
        for declaring in sorted(bases_first, key=lambda each: each is not InputOptions):
            declared = {name for name, last in declared_by.items() if last is declaring}
            own = (field.alias or name for name, field in model.model_fields.items() if name in declared)
            if fields := {name: offered[name] for name in own if name in offered}:
                found[str(declaring.__doc__).splitlines()[0]] = fields
    return found


def allowed_values(annotation: Any) -> list[str]:
    """Return the values of every `Literal` in a type, including those inside lists and optionals.

    >>> allowed_values(list[Literal["a", "b"]] | None), allowed_values(int)
    (['a', 'b'], [])
    """
    if get_origin(annotation) is Literal:
        return [str(value) for value in get_args(annotation)]
    return [value for argument in get_args(annotation) for value in allowed_values(argument)]


def describe(field: FieldInfo, quote: str = "") -> str:
    """Return a setting's description, with its allowed values and whether it may be repeated.

    Each value is put between two `quote` marks. Without those, a value that is itself punctuation gets double quotes,
    so that it stands out from the sentence.
    """
    sentences = [field.description or ""]
    if values := allowed_values(field.annotation):
        quoted = (f"{quote}{value}{quote}" if quote or value[:1].isalnum() else f'"{value}"' for value in values)
        sentences.append(f"One of: {', '.join(quoted)}.")
    if field.json_schema_extra == FLAG_ONLY:
        sentences.append("Only the flag sets this.")
    if get_origin(field.annotation) is list:
        sentences.append("May be repeated.")
    return " ".join(sentences)


def placeholder(name: str, field: FieldInfo) -> str:
    listed = (word for word, names in PLACEHOLDERS.items() if name in names.split())
    typed = (word for kind, word in OF_TYPES.items() if kind in (field.annotation, *get_args(field.annotation)))
    return next(listed, None) or next(typed, "CHOICE" if allowed_values(field.annotation) else "NAME")
