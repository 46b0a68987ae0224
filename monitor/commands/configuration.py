"""Loads the settings of a command from flags, `EDGETIDE_*` variables and a TOML file.

Those sources take precedence in that order. Last come `EDGETIDE_DEFAULT_*`, by which an image can change a default.
Each setting is declared once, as a field of a pydantic model.
"""

import argparse
import difflib
import inspect
import os
import re
import tomllib
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import SecretStr, ValidationError
from pydantic.fields import FieldInfo

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.files.lookups import read_text
from edgetide.connectors.options import Options, flag_of
from edgetide.core.errors import UsageError

Model = TypeVar("Model", bound=Options)
PREFIX, DEFAULT_PREFIX = "EDGETIDE_", "EDGETIDE_DEFAULT_"
# Marks a setting that only its flag sets, because its key and its variable already mean something to another command.
FLAG_ONLY: Any = {"flag_only": True}
OUTPUTS = ("alerts", "windows", "report", "json", "out", "truth")  # the settings that name a file to write


def sections(model: type[Options]) -> Iterator[tuple[str, dict[str, FieldInfo]]]:
    """Yield the model's fields in groups, one for each class that declares some, with its docstring as the title."""
    bases_first = model.__mro__[::-1]
    for declaring in sorted(bases_first, key=lambda each: each is not InputOptions):
        own = [name for name in inspect.get_annotations(declaring) if name in model.model_fields]
        if own:
            yield (
                declaring.__doc__ or "",
                {model.model_fields[name].alias or name: model.model_fields[name] for name in own},
            )


def fields_of(model: type[Options]) -> dict[str, FieldInfo]:
    """Return the model's fields by the name that users write, which is the alias if a field has one."""
    return {name: field for _, fields in sections(model) for name, field in fields.items()}


def is_secret(field: FieldInfo) -> bool:
    return SecretStr in get_args(field.annotation)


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

    Both --help and docs/settings.md use this text. Each value is put between two `quote` marks. Without those, a
    value that is itself punctuation gets double quotes, so that it stands out from the sentence.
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


def load(model: type[Model], flags: argparse.Namespace, all_names: Callable[[], Collection[str]]) -> Model:
    """Build the model from flags, variables and the TOML file. An error names the place where the bad value was given.

    `all_names` returns the settings of every command. Keys of other commands are ignored, so that one file can serve
    them all, and unknown keys are refused.
    """
    path = flags.config or os.environ.get(f"{PREFIX}CONFIG")
    in_file = _read_file(Path(path), all_names()) if path else {}
    _check_variables(all_names)
    values, origins = {}, {}
    for name, field in fields_of(model).items():
        variable, is_list = PREFIX + name.upper(), get_origin(field.annotation) is list
        if hasattr(flags, name):
            values[name], origins[name] = getattr(flags, name), flag_of(name)
        elif field.json_schema_extra == FLAG_ONLY:
            continue
        elif text := os.environ.get(variable):
            values[name], origins[name] = text.split(";") if is_list else text, variable
        elif name in in_file:
            if is_secret(field):
                raise UsageError(f"{name} in {path}: keep secrets out of this file; use {variable} or {name}_file")
            value = in_file[name]
            if isinstance(value, str) and Path in (field.annotation, *get_args(field.annotation)):
                value = _located(Path(value), Path(str(path)).parent, is_output=name in OUTPUTS)
            values[name], origins[name] = [value] if is_list and isinstance(value, str) else value, f"{name} in {path}"
        elif text := os.environ.get(fallback := DEFAULT_PREFIX + name.upper()):
            values[name], origins[name] = text.split(";") if is_list else text, fallback
    try:
        return model(**values)
    except ValidationError as error:
        raise UsageError("; ".join(_describe_error(each, origins, model) for each in error.errors())) from None


def _located(path: Path, folder: Path, is_output: bool) -> Path:
    """Return a path from the config file, under that file's `folder` if only that and not the working directory has it.

    Of a file that is yet to be written, it is the folder that is looked for.
    """
    wanted = path.parent if is_output else path
    return folder / path if not wanted.exists() and (folder / wanted).exists() else path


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


def _read_file(path: Path, all_names: Collection[str]) -> dict[str, Any]:
    """Read a TOML file into values by setting name, and refuse any key that no command knows."""
    try:
        table = tomllib.loads(read_text(path))
    except UsageError as error:
        raise UsageError(f"config: {error}") from None
    except ValueError as error:
        raise UsageError(f"config: {path} cannot be read as TOML ({error})") from None
    values = {key.replace("-", "_"): value for key, value in table.items()}
    for key in values:
        if key not in all_names:
            close = difflib.get_close_matches(key, all_names, 1)
            hint = f"did you mean {close[0]}?" if close else "keys are the names of flags, with no [tables]"
            raise UsageError(f"{key} in {path}: there is no such setting; {hint}")
    return values


def _describe_error(error: Any, origins: dict[str, str], model: type[Options]) -> str:
    """Turn a pydantic error into a message that names the flag, variable or key that held the value."""
    name, message = (
        str(error["loc"][0]),
        error["msg"].removeprefix("Value error, ").replace("Input should be", "must be"),
    )
    if error["type"] == "missing":
        return f"{flag_of(name)} is needed"
    value, field = str(error["input"]), fields_of(model).get(name)
    may_be_secret = name == "notify" or (field and is_secret(field)) or re.search(r"://|:.*@", value)
    shown = "" if may_be_secret else f" {value[:80]!r}"
    return f"{origins.get(name, name)}{shown}: {message}"
