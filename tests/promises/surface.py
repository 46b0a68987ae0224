"""Everything that a program may rely on, as sorted lines of text.

At a release, record it in a file of its own, and put that file's checksum in test_promises.py:

    python -m tests.promises.surface > tests/promises/format-N.txt
"""

import dataclasses
import inspect
import re
from pathlib import Path
from typing import Literal, get_args, get_origin

import msgspec

from edgetide import monitor
from edgetide.connectors.prometheus import METRICS, PHASES
from edgetide.monitor.commands.configuration import fields_of
from edgetide.monitor.commands.main import COMMANDS, build_parser
from edgetide.monitor.commands.main import command as module_of
from tests.monitor.state.upgrades.shape import fields


def literal_values(annotation):
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return [value for each in get_args(annotation) for value in literal_values(each)]


def flags():
    parsers = build_parser()._subparsers._group_actions[0].choices
    for command in COMMANDS:
        yield from (f"flag {command} {flag}" for flag in parsers[command]._option_string_actions)
        for name, field in fields_of(module_of(command).Flags).items():
            yield f"setting {name}"
            yield from (f"setting {name} = {value}" for value in literal_values(field.annotation))


def metrics():
    yield from (f"metric edgetide_{name} {{{', '.join(labels)}}}" for name, (labels, _) in METRICS.items())
    yield from (f"phase {phase}" for phase in PHASES)


def routes():
    """Those that the manual lists. A test asks a running server for each of the promised ones."""
    rows = re.findall(r"^\| (`/.*?) \|", (Path(__file__).parents[2] / "docs/metrics.md").read_text(), re.MULTILINE)
    yield from (f"route {route}" for row in rows for route in re.findall(r"`(/.*?)`", row))


def python_names():
    for name in monitor.__all__:
        value = getattr(monitor, name)
        yield f"python {name}"
        if inspect.isfunction(value):
            yield from parameters(name, value)
        elif issubclass(value, msgspec.Struct):
            yield from (f"record {line}" for line in fields(msgspec.inspect.type_info(value), name))
            yield from (f"python {name}.{method}" for method in ("to_dict", "to_json") if hasattr(value, method))
        elif hasattr(value, "model_fields"):
            yield from (f"python {name}.{field}" for field in inspect.signature(value).parameters)
        else:
            yield from members(name, value)


def members(name, kind):
    is_dataclass = dataclasses.is_dataclass(kind)
    own = inspect.signature(kind).parameters if is_dataclass else ()
    yield from (f"python {name}.{field}" for field in own if not field.startswith("_"))
    for member in vars(kind):
        if not member.startswith("_") or (member == "__init__" and not is_dataclass):
            yield f"python {name}.{member}"
            found = getattr(kind, member)
            yield from parameters(f"{name}.{member}", found) if inspect.isroutine(found) else ()


def parameters(name, function):
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        yield f"python {name} argument {position}: {each.name}"
        if each.default is not each.empty:
            yield f"python {name} argument {position}: {each.name} defaults to {each.default!r}"


def surface():
    return sorted({*flags(), *metrics(), *routes(), *python_names()})


if __name__ == "__main__":
    print("\n".join(surface()))
