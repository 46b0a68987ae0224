"""A command's whole configuration, which is made of small models: one for each part of the program that it uses."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from pydantic.fields import FieldInfo

from edgetide.connectors.events.names import type_noun
from edgetide.connectors.options import Options
from edgetide.connectors.prometheus.presets import with_preset
from edgetide.core.errors import UsageError

# Marks a setting that only its flag sets, because its key and its variable already mean something to another command.
FLAG_ONLY: Any = {"flag_only": True}
KEY_ONLY: Any = {"key_only": True}  # marks a list of tables, which only the TOML file can hold


class BadEntry(UsageError):
    """A fault in one table of a list. The loader of a TOML file adds the line."""

    def __init__(self, setting: str, place: int, key: str | None, why: str) -> None:
        super().__init__(f"{setting}, number {place + 1}{f', {key}' * bool(key)}: {why}")
        self.setting, self.place, self.key, self.why = setting, place, key, why


@dataclass(frozen=True, kw_only=True)
class Configuration:
    """A subclass has a field for each part. Users see one flat list of settings, and each part takes those it knows."""

    omitted: ClassVar[tuple[str, ...]] = ()  # the settings of its parts that the command has no use for
    given: Mapping[str, Any]  # the values as they were written, by the name of their setting

    @classmethod
    def of(cls, **given: Any) -> Self:
        """Raises pydantic's ValidationError."""
        values = with_preset(given)
        if column := values.get("type"):
            values = {"type_name": type_noun(str(column))} | values
        parts = {
            part: model(**{name: values[name] for name in fields_of(model) if name in values})
            for part, model in cls.models().items()
        }
        return cls(given=given, **parts)

    @classmethod
    def models(cls) -> dict[str, Any]:
        return {each.name: each.type for each in dataclasses.fields(cls) if each.name != "given"}

    @classmethod
    def fields(cls) -> dict[str, FieldInfo]:
        """Return the settings that the command offers."""
        found = {name: field for model in cls.models().values() for name, field in fields_of(model).items()}
        return {name: field for name, field in found.items() if name not in cls.omitted}

    def with_defaults(self, defaults: Mapping[str, Any]) -> Self:
        """Return the same configuration, with other defaults for the settings that were not given."""
        return self.of(**{**defaults, **with_preset(dict(self.given))})

    def values(self) -> dict[str, Any]:
        """Return the value that is in force for every setting."""
        parts = (getattr(self, part) for part in self.models())
        return {name: getattr(part, name) for part in parts for name in type(part).model_fields}


def fields_of(model: type[Options]) -> dict[str, FieldInfo]:
    """Return a model's fields by the name that users write, which is the alias if a field has one."""
    return {field.alias or name: field for name, field in model.model_fields.items()}
