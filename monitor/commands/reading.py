"""What the commands on files share: reading them in time order, with progress and an account of what was left out."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from tqdm import tqdm

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.files.ordering import OrderedEvents
from edgetide.connectors.files.reader import read_files
from edgetide.connectors.output import say
from edgetide.core.errors import UsageError
from edgetide.core.events import Events
from edgetide.core.threads import ahead
from edgetide.monitor.settings import WindowSettings
from edgetide.monitor.stream.watermark import QUORUM, horizon


def read_ordered(
    paths: Sequence[str], options: InputOptions, settings: WindowSettings, tally: ReadSummary
) -> Iterator[Events]:
    """Reads everything before it returns, so bad input is refused before any output is written."""
    batches = with_progress(read_files(paths, options, settings.zone, tally), "reading")
    return in_order(batches, settings, tally)


def say_layouts(tally: ReadSummary) -> None:
    """Call once nothing more can be refused, so that a refusal stands alone."""
    say(f"Read as {'; '.join(tally.layouts)}", sys.stderr)


def in_order(batches: Iterable[Events], settings: WindowSettings, tally: ReadSummary) -> Iterator[Events]:
    ordered = OrderedEvents(batches, tally, horizon(settings.length.seconds), QUORUM)
    for line in (*tally.notes, *tally.describe_rejected()):
        say(f"warning: {line}", sys.stderr)
    return with_progress(ahead(ordered), "judging", tally.events)


def with_progress(batches: Iterable[Events], doing: str, total: int | None = None) -> Iterator[Events]:
    """A bar on standard error, if that is a terminal."""
    with tqdm(desc=doing, total=total, unit=" events", unit_scale=True, leave=False, disable=None) as bar:
        for batch in batches:
            step = len(batch) if bar.disable or total is None else max(1000, total // 200)
            for low in range(0, len(batch), max(1, step)):
                yield (part := batch[low : low + step])
                bar.update(len(part))


def check_outputs(inputs: Sequence[str | Path | None], *outputs: Path | None) -> None:
    """An output must not replace an input or another output, and its folder must exist."""
    taken = {Path(path).resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken and not (path.is_char_device() or path.is_fifo()):
            raise UsageError(
                f"{path} is already an input or an output. Pass another file, so that nothing is overwritten"
            )
        if str(path) == "-":
            raise UsageError("an output cannot be -. For standard output, pass /dev/stdout")
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise UsageError(f"{path} cannot be written. Pass a file in a folder that exists")
        taken.add(path.resolve())
