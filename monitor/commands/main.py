"""The `edgetide` command. Exit status: 0 when the job ran, 2 for bad settings or input, 1 otherwise."""

import contextlib
import gc
import io
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import Any

import click

from edgetide.connectors.output import say, without_logins
from edgetide.core.errors import InputWarning, UsageError
from edgetide.monitor.commands.hangup import hangups

# Each command is a module here; flags.py says what it defines. Only the one that runs is imported, so that
# `edgetide --help` answers at once.
COMMANDS = {
    "demo": "Watch a simulated network with planted incidents.",
    "inspect": "Show what was understood of a file, and suggest settings for it.",
    "replay": "Run the monitor over files, and show its alerts.",
    "run": "Watch a live stream from Kafka or Prometheus, or from standard input with -.",
    "notify": "Send a test message to each receiver of --notify.",
    "evaluate": "Score settings against your own list of known incidents.",
    "analyze": "Run the paper's tests on a chosen baseline and targets.",
    "partners": "List everyone that a vertex met in a range of time.",
    "explain": "Show why a vertex did or did not page at some time.",
    "digest": "List what deserves a look but no page, such as new and periodic pairs.",
    "simulate": "Write a seeded stream with planted anomalies, to a file or a Kafka topic.",
}


def module_of(command: str) -> Any:
    return import_module(f"edgetide.monitor.commands.{command}")


def all_settings() -> set[str]:
    """Return the names of the settings of every command."""
    return {setting for name in COMMANDS for setting in module_of(name).Flags.fields()}


def command_named(name: str) -> Any:
    from edgetide.monitor.commands.flags import Command

    return Command(name, COMMANDS[name], module_of(name), all_settings)


class _Commands(click.Group):
    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return command_named(cmd_name) if cmd_name in COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(cls=_Commands, no_args_is_help=False, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="edgetide", message="%(prog)s %(version)s")
def edgetide() -> None:
    """Watch a network's edges form and dissolve, and name what changed."""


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
    """Run the command that `argv` names, and return its exit status. Expected errors get no traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    gc.set_threshold(200_000)  # imports and the Kafka client allocate many objects, and hardly any are cyclic garbage
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        with (
            hangups() if words[:1] == ["run"] else contextlib.nullcontext() as has_hung_up,
            _warnings_as_sentences(),
            edgetide.make_context("edgetide", words, obj=has_hung_up) as context,
        ):
            return int(edgetide.invoke(context))
    except click.exceptions.Exit as done:  # after --help or --version
        return done.exit_code
    except click.UsageError as error:
        message = re.sub(r"(?<=://)\S+", "...", error.format_message())  # a URL may be a secret
        say(f"edgetide: {message} See {error.ctx.command_path if error.ctx else 'edgetide'} --help", sys.stderr)
        return 2
    except BrokenPipeError:  # the reader has gone, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (UsageError, OSError) as error:
        say(f"edgetide: {without_logins(str(error))}", sys.stderr)
        return 2 if isinstance(error, UsageError) else 1
    except KeyboardInterrupt:
        return 1
