"""The `edgetide` command. Exit status: 0 when the job ran, 2 for bad settings or input, 1 otherwise."""

import argparse
import contextlib
import io
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from importlib.metadata import version
from typing import Any, NoReturn

from edgetide.connectors.output import say
from edgetide.core.errors import InputWarning, UsageError
from edgetide.monitor.commands import analyze, demo, evaluate, inspect, notify, replay, run, simulate
from edgetide.monitor.commands.configuration import HelpFormatter, add_flags, fields_of, load

# Each command is a module that defines `Flags` (its settings model), `INPUTS` (argparse's `nargs` for its files),
# `EXAMPLE` (the command line that ends its help) and `main(inputs, flags)`. Its docstring is its summary in --help.
# One that sets `RELOADS` also gets a function that loads its settings again.
COMMANDS: dict[str, Any] = {
    "demo": demo,
    "inspect": inspect,
    "replay": replay,
    "run": run,
    "notify": notify,
    "evaluate": evaluate,
    "analyze": analyze,
    "simulate": simulate,
}


class _Parser(argparse.ArgumentParser):
    """An argument parser that raises UsageError, so that a bad flag is reported in one line like any bad setting."""

    def error(self, message: str) -> NoReturn:
        unknown = message.startswith("unrecognized") and "password" in message  # do not echo what may be a secret
        message = re.sub(r"(?<=://)\S+", "...", message)
        raise UsageError("passwords have no flag; see --help" if unknown else f"{message}; see {self.prog} --help")


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command line, with a subcommand for each entry of COMMANDS."""
    parser = _Parser(prog="edgetide", description="Watch a network's edges form and dissolve, and name what changed.")
    parser.add_argument("--version", action="version", version=f"edgetide {version('edgetide')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=module.__doc__,
            description=module.__doc__,
            epilog=f"Example:\n  {module.EXAMPLE}",
            formatter_class=HelpFormatter,
            allow_abbrev=False,
        )
        if module.INPUTS:
            shown = "FILE" if module.INPUTS == "+" else "-"
            command.add_argument("inputs", nargs=module.INPUTS, metavar=shown, help="- reads standard input.")
        add_flags(command, module.Flags)
    return parser


@contextlib.contextmanager
def _warnings_as_sentences() -> Iterator[None]:
    """Print each warning about the input once, without the file and line of code that Python would add."""
    told, as_usual = set(), warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if not issubclass(category, InputWarning):
            as_usual(message, category, *where, **more)
        elif str(message) not in told:
            told.add(str(message))
            say(f"warning: {message}", sys.stderr)

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = show
        yield


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command that `argv` names, and return its exit status.

    Expected errors are printed without a traceback.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        parsed, more = build_parser().parse_known_args(argv)
        module = COMMANDS[parsed.command]
        if more and (not module.INPUTS or any(each.startswith("--") for each in more)):
            _Parser(prog=f"edgetide {parsed.command}").error(f"unrecognized arguments: {' '.join(more)}")
        names = {name for each in COMMANDS.values() for name in fields_of(each.Flags)}
        with _warnings_as_sentences():
            loader = partial(load, module.Flags, parsed, names)
            again = [loader] if getattr(module, "RELOADS", False) else []
            return int(module.main([*getattr(parsed, "inputs", ()), *more], loader(), *again))
    except UsageError as error:
        say(f"edgetide: {error}", sys.stderr)
        return 2
    except BrokenPipeError:  # the reader has gone, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        say(f"edgetide: {error}", sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 1
