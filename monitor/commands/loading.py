"""Loads the settings of a command from flags, `EDGETIDE_*` variables and a TOML file.

Those sources take precedence in that order. Last come `EDGETIDE_DEFAULT_*`, by which an image can change a default.
"""

import difflib
import os
import re
import tomllib
from collections import ChainMap
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, get_args, get_origin

from pydantic import SecretStr, ValidationError
from pydantic.fields import FieldInfo

from edgetide.connectors.files.lookups import read_text
from edgetide.connectors.options import flag_of
from edgetide.core.errors import UsageError
from edgetide.monitor.configuration import FLAG_ONLY, KEY_ONLY, BadEntry, Configuration

Kind = TypeVar("Kind", bound=Configuration)
Fields = Mapping[str, FieldInfo]
PREFIX, DEFAULT_PREFIX = "EDGETIDE_", "EDGETIDE_DEFAULT_"
OUTPUTS = ("alerts", "windows", "report", "json", "out", "truth")  # the settings that name a file to write


class Given(NamedTuple):
    value: Any
    origin: str  # the flag, variable or key that held it


def load(
    kind: type[Kind], flags: Mapping[str, Any], path: Path | None, all_names: Callable[[], Collection[str]]
) -> Kind:
    """Build a command's configuration. An error names the place where the bad value was given.

    `all_names` returns the settings of every command. Keys of other commands are ignored, so that one file can serve
    them all, and unknown keys are refused.
    """
    _check_variables(all_names)
    fields = {name: field for name, field in kind.fields().items() if field.json_schema_extra != FLAG_ONLY}
    given = ChainMap(
        {name: Given(value, flag_of(name)) for name, value in flags.items()},
        _variables(PREFIX, fields),
        _keys(path, fields, all_names()) if path else {},
        _variables(DEFAULT_PREFIX, fields),
    )
    try:
        return kind.of(**{name: each.value for name, each in given.items()})
    except BadEntry as error:
        raise UsageError(_describe_entry(error, path)) from None
    except ValidationError as error:
        raise UsageError("; ".join(_describe_error(each, given, fields, path) for each in error.errors())) from None


def is_secret(field: FieldInfo | None) -> bool:
    return field is not None and SecretStr in get_args(field.annotation)


def _variables(prefix: str, fields: Fields) -> dict[str, Given]:
    return {
        name: Given(text.split(";") if get_origin(field.annotation) is list else text, variable)
        for name, field in fields.items()
        if (text := os.environ.get(variable := prefix + name.upper())) and field.json_schema_extra != KEY_ONLY
    }


def _keys(path: Path, fields: Fields, all_names: Collection[str]) -> dict[str, Given]:
    """Return the settings in a TOML file, and refuse any key that no command knows."""
    try:
        table = {key.replace("-", "_"): value for key, value in tomllib.loads(read_text(path)).items()}
    except UsageError as error:
        raise UsageError(f"config: {error}") from None
    except RecursionError:
        raise UsageError(f"config: {path} nests beyond the limit of TOML's reader. No setting needs that") from None
    except ValueError as error:
        raise UsageError(f"config: {path} cannot be read as TOML ({error})") from None
    for name in table:
        if name not in all_names:
            close = difflib.get_close_matches(name, all_names, 1)
            hint = f"did you mean {close[0]}?" if close else "keys are the names of flags, and only rules are tables"
            raise UsageError(f"{name} in {path}: there is no such setting; {hint}")
        if is_secret(fields.get(name)):
            variable = PREFIX + name.upper()
            raise UsageError(f"{name} in {path}: keep secrets out of this file; use {variable} or {name}_file")
    own = (name for name in table if name in fields)
    return {name: Given(_as_meant(table[name], name, fields[name], path.parent), f"{name} in {path}") for name in own}


def _as_meant(value: Any, name: str, field: FieldInfo, folder: Path) -> Any:
    """One text may stand for a list. A path lies in the file's `folder` if the working directory does not have it.

    Of a file that is yet to be written, it is the folder that is looked for.
    """
    if isinstance(value, str) and Path in (field.annotation, *get_args(field.annotation)):
        wanted = Path(value).parent if name in OUTPUTS else Path(value)
        return folder / value if not wanted.exists() and (folder / wanted).exists() else value
    return [value] if isinstance(value, str) and get_origin(field.annotation) is list else value


def _check_variables(all_names: Callable[[], Collection[str]]) -> None:
    """Refuse an `EDGETIDE_*` variable that looks like a misspelt setting.

    Other unknown names are allowed, because other programs set such variables too, as Kubernetes does for a service.
    """
    for name in (variable[len(PREFIX) :].lower() for variable in os.environ if variable.startswith(PREFIX)):
        if (
            name != "data"
            and not name.startswith("default_")
            and name not in (known := all_names())
            and (close := difflib.get_close_matches(name, known, 1, 0.8))
        ):
            raise UsageError(
                f"{PREFIX}{name.upper()}: there is no such setting; did you mean {PREFIX}{close[0].upper()}?"
            )


def _describe_error(error: Any, given: Mapping[str, Given], fields: Fields, path: Path | None) -> str:
    """Turn a pydantic error into a message that names the flag, variable or key that held the value."""
    name, value = str(error["loc"][0]), error["input"]
    message = error["msg"].removeprefix("Value error, ").replace("Input should be", "must be")
    if name in fields and fields[name].json_schema_extra == KEY_ONLY:  # its values may be secrets, and are not shown
        place, key = [*error["loc"], None, None][1:3]
        if error["type"] == "extra_forbidden":
            keys = [each.alias for each in get_args(fields[name].annotation)[0].model_fields.values()]
            message = f"there is no such key; use {', '.join(keys)}. Other settings go above the first [[{name}]]"
        return _describe_entry(BadEntry(name, place or 0, key, message), path)
    if error["type"] == "missing":
        return f"{flag_of(name)} is needed"
    text = str(list(value) if isinstance(value, tuple) else value)
    may_be_secret = name == "notify" or is_secret(fields.get(name)) or re.search(r"://|:.*@", text)
    return f"{given[name].origin if name in given else name}{'' if may_be_secret else f' {text[:80]!r}'}: {message}"


def _describe_entry(error: BadEntry, path: Path | None) -> str:
    """Name the line of a fault in a list of tables. tomllib keeps no positions, so the text is searched."""
    lines = read_text(path).split("\n") if path else []

    def numbers(pattern: str) -> list[int]:
        return [number for number, line in enumerate(lines, 1) if re.match(pattern, line.strip())]

    starts = numbers(rf"\[\[\s*{error.setting}\s*]]") or numbers(rf"\[?{error.setting}\b")
    if not starts:
        return str(error)
    start, end, *_ = *starts[min(error.place, len(starts) - 1) :], len(lines) + 1
    key = re.escape((error.key or "").replace("-", "_")).replace("_", "[-_]")
    own = numbers(rf"""(\[{error.setting}\.)?["']?{key}["']?\s*[=.\]]""") if error.key else []
    line = next((number for number in own if start < number < end), start)
    return f"{path} line {line}{f', {error.key}' * bool(error.key)}: {error.why}"
