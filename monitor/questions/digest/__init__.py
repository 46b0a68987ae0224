"""Lists what deserves a look but no page. Each kind of item has a file, and `digest_of` puts them in one order."""

import math

from edgetide.core.errors import UsageError
from edgetide.monitor.archive.reading import Archive
from edgetide.monitor.questions.digest import judged
from edgetide.monitor.questions.digest.records import Digest, Item, Words
from edgetide.monitor.settings import Settings

__all__ = ["Digest", "Item", "digest_of"]


def digest_of(archive: Archive, settings: Settings, last_seconds: float, until: float | None = None) -> Digest:
    """Return the digest of the whole windows in so many seconds before `until`, or before the archive's end."""
    end = min(archive.period[1], math.inf if until is None else until)
    if not (windows := [each for each in archive.windows(end - last_seconds, end) if each.end <= end]):
        raise UsageError("no window ends in that period. Pass a longer --last, or another --until")
    words = Words(settings, "weight" in archive.defaults)
    return Digest(
        network=archive.description.network,
        start=words.label(windows[0].start),
        end=words.label(windows[-1].end),
        caveats=[],
        left_out={},
        items=[*judged.incidents(windows, words), *judged.excused(windows, words)],
    )
