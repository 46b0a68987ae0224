"""Renders the answer to a question about the past, as the part of a page that stands under its form."""

from urllib.parse import urlencode

from edgetide.monitor.archive.reading import Archive
from edgetide.monitor.history.timeline import seconds
from edgetide.monitor.page.render import render
from edgetide.monitor.page.view import View
from edgetide.monitor.telling.sentences import Units

MOST_ROWS, MOST_PAIRS = 2000, 20  # of partners or windows, and of pairs; the API has all


def as_html(topic: str, found: object, archive: Archive, root: str, event_seconds: float | None) -> str:
    """`root` is the relative link to the front page."""
    settings, network = archive.settings, archive.description.network

    def link(path: str, **query: object) -> str:
        given = {name: value for name, value in query.items() if value is not None}
        return f"{root}{path}?{urlencode({'network': network} | given)}"

    return render(
        View(name=network, settings=settings, names=settings.name_of, units=Units(settings.unit, settings.type_noun)),
        f"answer_{topic}.html",
        found=found,
        archived=archive.period,
        event_length=event_seconds and f"{event_seconds:f}s",
        link=link,
        length=length,
        seconds=seconds,
        MOST_ROWS=MOST_ROWS,
        MOST_PAIRS=MOST_PAIRS,
    )


def length(total: float) -> str:
    """Write a length of time to the second, since a rule such as 15 minutes of contact may be held against it.

    >>> length(880), length(90_000), length(0.25)
    ('14 min 40 s', '25 h', '0.25 s')
    """
    if total < 60:
        return f"{total:.3g} s"
    hours, rest = divmod(round(total), 3600)
    parts = zip((hours, *divmod(rest, 60)), ("h", "min", "s"), strict=True)
    return " ".join(f"{count:,} {unit}" for count, unit in parts if count)
