"""Opens the inputs of a command, which are files of events or one archive."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.files.reader import opened_files
from edgetide.core.errors import UsageError
from edgetide.core.graph.events import Events
from edgetide.monitor.configuration import Configuration
from edgetide.monitor.offline.advice import as_flags
from edgetide.monitor.settings import WindowSettings

if TYPE_CHECKING:
    from edgetide.monitor.archive.reading import Archive

Kind = TypeVar("Kind", bound=Configuration)
Read = Callable[[InputOptions, WindowSettings, ReadSummary], Iterator[Events]]


def archive_among(paths: Sequence[str]) -> "Archive | None":
    if not any(Path(path).is_dir() for path in paths):
        return None
    from edgetide.monitor.archive.reading import Archive  # slow to import

    return Archive.among(paths)


def with_archived_settings(flags: Kind, paths: Sequence[str]) -> Kind:
    """If the input is an archive, take its settings for those that were not given. It is never written to itself."""
    if (archive := archive_among(paths)) is None:
        return flags
    given = dict(flags.given)
    if given.get("archive") and Path(given["archive"]).resolve() in (own := archive.folder.resolve(), own.parent):
        given |= {"archive": None, "retention": None}  # a config file that is shared with the monitor
    try:
        return flags.of(**given).with_defaults(archive.defaults)
    except ValueError:
        made_with = as_flags({name: archive.defaults.get(name) for name in ("window", "season")})
        raise UsageError(f"the given settings do not fit those of the archive ({made_with}). Give those too") from None


@contextlib.contextmanager
def opened_inputs(paths: Sequence[str]) -> Iterator[Read]:
    """Give a function that reads all events of the inputs, and may be called repeatedly."""
    if archive := archive_among(paths):
        from edgetide.monitor.archive.events import events_of

        yield lambda options, settings, summary: events_of(archive, options, settings, summary)
        return
    with opened_files(paths) as read_files:
        yield lambda options, settings, summary: read_files(options, settings.zone, summary)
