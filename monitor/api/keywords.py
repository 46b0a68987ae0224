"""Takes the settings of a Python call from its keywords, and words each error for a person who passed keywords."""

import difflib
import re
import warnings
from collections.abc import Mapping
from typing import Any, TypeVar, get_args, get_origin

from pydantic import ValidationError
from pydantic.fields import FieldInfo

from edgetide.connectors.options import Options
from edgetide.core.errors import InputWarning, UsageError
from edgetide.monitor.configuration import KEY_ONLY, BadEntry, Configuration
from edgetide.monitor.settings import Settings

Kind = TypeVar("Kind", bound=Configuration)


def configured(kind: type[Kind], call: str, settings: Options | None, keywords: Mapping[str, Any]) -> Kind:
    """Return the configuration of the function named `call`. Its keywords override its object of `settings`."""
    fields, shared = kind.fields(), _as_given(settings)
    for name in (name for name in keywords if name not in fields):
        close = difflib.get_close_matches(name, fields, 1)
        hint = f"Did you mean {close[0]!r}?" if close else f"It takes {', '.join(sorted(fields))}"
        raise UsageError(f"{call} has no setting {name!r}. {hint}")
    if unused := sorted(shared.keys() - fields.keys()):
        warnings.warn(f"{call} has no use for these settings: {', '.join(unused)}", InputWarning, stacklevel=3)
    given = {name: _as_meant(value, fields[name]) for name, value in {**shared, **keywords}.items() if name in fields}
    try:
        return kind.of(**given)
    except ValidationError as error:
        first_of_each = {each["loc"][:1]: each for each in reversed(error.errors())}
        raise UsageError("; ".join(_describe(each, fields) for each in reversed(first_of_each.values()))) from None


def _as_given(settings: Options | None) -> dict[str, Any]:
    """A rate such as 1/week stays as it was written, so that it is converted for the window that is in force."""
    if settings is None:
        return {}
    if not isinstance(settings, Options):
        raise UsageError(f"settings: a {type(settings).__name__} is no Settings. Pass each setting as a keyword")
    given = {name: getattr(settings, name) for name in settings.model_fields_set}
    rate = settings.written_rate if isinstance(settings, Settings) else None
    return given | ({"false_alarms": rate} if rate else {})


def _as_meant(value: Any, field: FieldInfo) -> Any:
    """One value may stand for a list of them."""
    return [value] if get_origin(field.annotation) is list and isinstance(value, str | int | dict) else value


def _describe(error: Any, fields: Mapping[str, FieldInfo]) -> str:
    """Word one of pydantic's errors. A value that may hold a secret, as a rule or a link may, is not repeated."""
    name, (place, key) = str(error["loc"][0]), [*error["loc"], None, None][1:3]
    why = error["msg"].removeprefix("Value error, ").replace("Input should be", "must be").removeprefix("Input is ")
    why = re.sub(r" for <class .*", "", re.sub(r"--([a-z-]+)", lambda flag: flag[1].replace("-", "_"), why))
    if fields[name].json_schema_extra == KEY_ONLY:
        if place is None:
            return f"{name}: {why}" if error["type"] == "too_long" else f"{name}: pass a list of dictionaries"
        if error["type"] == "extra_forbidden":
            why = f"there is no such key; use {', '.join(get_args(fields[name].annotation)[0].model_fields)}"
        return str(BadEntry(name, place, key, why))
    shown = repr(error["input"])
    return f"{name}: {why}" if "://" in shown or len(shown) > 80 else f"{name}={shown}: {why}"
