"""The child process of asking.py. It reads one question about an archive from standard input, and prints the answer."""

import contextlib
import os
import sys
import threading
from datetime import datetime
from pathlib import Path

import msgspec
import pyarrow.compute as pc

from edgetide.core.errors import UsageError
from edgetide.monitor.archive.layout import Judged
from edgetide.monitor.archive.reading import Archive
from edgetide.monitor.page.answers import as_html
from edgetide.monitor.page.group_sums import summed
from edgetide.monitor.page.spreadsheets import partners_as_csv
from edgetide.monitor.questions import partners
from edgetide.monitor.questions.digest import digest_of
from edgetide.monitor.questions.explanation import explain_archived
from edgetide.monitor.questions.groups import groups_in_archive
from edgetide.monitor.service.asking import REFUSED, Question


def answer(asked: Question) -> bytes:
    """Raises UsageError."""
    archive = Archive.at(Path(asked.folder))
    end = archive.period[1] if asked.until is None else asked.until
    start = min(archive.period[0], end) if asked.last is None else end - asked.last
    topics = {"partners": _partners, "explain": _explanation, "digest": _digest, "groups": _groups}
    found = topics[asked.topic](archive, asked, start, end)
    if asked.form == "html":
        return as_html(asked.topic, found, archive, asked.root, asked.event_seconds).encode()
    return found if isinstance(found, bytes) else msgspec.json.encode(found)


def _partners(archive: Archive, asked: Question, start: float, end: float) -> object:
    question = partners.Question(
        vertex=asked.vertex,
        start=start,
        end=end,
        settings=archive.settings,
        has_weights=bool(archive.options.weight),
        event_seconds=asked.event_seconds,
    )
    found = partners.partners_in_archive(archive, question)
    return partners_as_csv(found).encode() if asked.form == "csv" else found


def _explanation(archive: Archive, asked: Question, _: float, end: float) -> object:
    return explain_archived(archive, asked.vertex, end - 0.5 if asked.until is None else end)


def _digest(archive: Archive, _: Question, start: float, end: float) -> object:
    end = min(end, _windows_in(archive, start, end)[-1].end)
    return digest_of(archive, archive.settings, end - start, end)


def _groups(archive: Archive, asked: Question, start: float, end: float) -> object:
    windows = [each.window for each in _windows_in(archive, start, end)]
    table = groups_in_archive(archive, archive.settings, start, end).drop_columns("time")
    if not (names := table["group"].unique().to_pylist()):
        raise UsageError("there are no groups, and no vertex had an edge in that range")
    if asked.group and asked.group not in names:
        raise UsageError(f"group: there is no such group. There are {', '.join(names)}")
    if asked.form == "html":
        return summed(table, asked.group, windows)
    if asked.group:
        table = table.filter((pc.field("group") == asked.group) | (pc.field("other_group") == asked.group))
    return table.to_pydict()


def _windows_in(archive: Archive, start: float, end: float) -> list[Judged]:
    if not (windows := list(archive.windows(start, end))):
        first, last = (datetime.fromtimestamp(each, archive.settings.zone).isoformat() for each in archive.period)
        raise UsageError(f"the archive has no window in that range. It runs from {first} to {last}")
    return windows


def main() -> int:
    with contextlib.suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")  # if memory runs out, Linux ends this and not the monitor
    asked = msgspec.json.decode(sys.stdin.buffer.readline(), type=Question)
    threading.Thread(target=_end_with_the_monitor, daemon=True).start()
    try:
        status, output = 0, answer(asked)
    except UsageError as error:
        status, output = REFUSED, str(error).encode()
    except Exception as error:  # its text may hold a vertex id, and the monitor logs this
        status, output = 1, type(error).__name__.encode()
    sys.stdout.buffer.write(output)
    return status


def _end_with_the_monitor() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    sys.exit(main())
