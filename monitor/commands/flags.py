"""Makes a command for click out of one of the modules here, with a flag for each of its settings.

Such a module defines:

- `Flags`, its configuration, and `main(inputs, flags)`;
- `INPUTS`, which is how its usage shows the files that it takes, or empty if it takes none;
- `COMMON`, the settings that --help shows, and `EXAMPLE`, the line that ends its help.
"""

from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any, get_origin

import click
from pydantic.fields import FieldInfo

from edgetide.connectors.options import flag_of
from edgetide.core.errors import UsageError
from edgetide.core.threads import share_one_heap
from edgetide.monitor.commands.help import describe, placeholder, sections
from edgetide.monitor.commands.inputs import with_archived_settings
from edgetide.monitor.commands.loading import PREFIX, is_secret, load
from edgetide.monitor.configuration import KEY_ONLY

SHOWS_ALL = "edgetide.shows_all"  # a key in click's context


class Command(click.Command):
    def __init__(self, name: str, summary: str, module: Any, all_settings: Callable[[], Collection[str]]) -> None:
        """A secret gets no flag, since other users of a machine can read a command line."""
        self._module, self._all_settings = module, all_settings
        self._options = {
            key: _option(key, each)
            for key, each in module.Flags.fields().items()
            if not is_secret(each) and each.json_schema_extra != KEY_ONLY
        }
        self._general = [
            click.Option(
                ["--config"], envvar=f"{PREFIX}CONFIG", type=Path, metavar="FILE", help="TOML file of settings."
            ),
            click.Option(["--help-all"], is_flag=True, is_eager=True, callback=_show_all, help="Show all flags."),
        ]
        needs_input = not module.INPUTS.startswith("[")
        inputs = [click.Argument(["inputs"], nargs=-1, metavar=module.INPUTS, required=needs_input)]
        params = [*self._options.values(), *self._general, *(inputs if module.INPUTS else [])]
        super().__init__(name, params=params, help=summary, options_metavar="[flags]")

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            if is_secret(self._module.Flags.fields().get(name := error.option_name[2:].replace("-", "_"))):
                raise UsageError(f"passwords have no flag; set {PREFIX}{name.upper()}") from None
            raise

    def settings(self, ctx: click.Context) -> Any:
        """Return the command's configuration. Each call reads the TOML file again."""
        flags = {name: ctx.params[name] for name in self._options if ctx.params[name] not in (None, ())}
        given = load(self._module.Flags, flags, ctx.params["config"], self._all_settings)
        return given if ctx.obj else with_archived_settings(given, ctx.params.get("inputs", ()))

    def invoke(self, ctx: click.Context) -> int:
        share_one_heap()
        again = [partial(self.settings, ctx), ctx.obj] if ctx.obj else []  # only `run` reloads, and is told when to
        return int(self._module.main(ctx.params.get("inputs", ()), self.settings(ctx), *again))

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        shown = sections(self._module.Flags) if ctx.meta.get(SHOWS_ALL) else {}
        groups = {title: list(map(self._options.get, names)) for title, names in shown.items()}
        groups = groups or {"Common flags": list(map(self._options.get, self._module.COMMON))}
        for title, options in (groups | {"General": [*self._general]}).items():
            if records := [record for each in options if each and (record := each.get_help_record(ctx))]:
                with formatter.section(title):
                    formatter.write_dl(records)
        formatter.write(f"\nExample:\n  {self._module.EXAMPLE}\n")


def _option(name: str, field: FieldInfo) -> click.Option:
    """A flag that is not given is None. Its value stays text, which the setting's own model checks."""
    flag, text = flag_of(name), describe(field)
    if field.annotation is bool:
        return click.Option([f"{flag}/--no-{flag[2:]}", name], default=None, help=text)
    if field.default not in (None, []) and not field.is_required():
        text = f"{text} Default: {field.default}."
    is_list = get_origin(field.annotation) is list
    return click.Option([flag, name], multiple=is_list, metavar=placeholder(name, field), help=text)


def _show_all(ctx: click.Context, _: click.Parameter, is_asked: bool) -> None:
    if is_asked:
        ctx.meta[SHOWS_ALL] = True
        click.echo(ctx.get_help())
        ctx.exit()
