"""Lists what deserves a look but no page. Each kind of item has a file, and `digest_of` puts them in one order."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from edgetide.connectors.durations import DAY, spell
from edgetide.core.errors import UsageError
from edgetide.monitor.archive.layout import Judged
from edgetide.monitor.archive.reading import Archive
from edgetide.monitor.questions.digest.chains import chains
from edgetide.monitor.questions.digest.judged import excused, incidents, near_misses
from edgetide.monitor.questions.digest.mixing import mixing
from edgetide.monitor.questions.digest.new_pairs import new_pairs
from edgetide.monitor.questions.digest.novelty import novelty_of
from edgetide.monitor.questions.digest.periodic import periodic
from edgetide.monitor.questions.digest.records import Digest, Found, Item, Kind, Words
from edgetide.monitor.questions.digest.survey import survey_of
from edgetide.monitor.questions.membership import groups_of_archive
from edgetide.monitor.settings import Settings

__all__ = ["MOST", "Digest", "Item", "digest_of"]

MOST = 10  # items of one kind
PAST_SECONDS, PAST_PERIODS = 30 * DAY, 10  # a pair is new if it was not seen for the longer of these
USUAL_WINDOWS = 48  # at least so many show how much two groups usually mix
# Scores of different kinds cannot be compared, so the kinds take turns in the list. A kind's n-th item is sorted to the
# place first + n * stride, and these are each kind's first and stride.
TURNS: dict[Kind, tuple[float, float]] = {
    "incident": (0, 1),
    "chain": (0, 2),
    "periodic": (0, 2),
    "new_pair": (0, 1),
    "mixing": (0, 2),
    "near_miss": (2, 3),
    "excused": (2, 3),
}


def digest_of(
    archive: Archive,
    settings: Settings,
    last_seconds: float,
    until: float | None = None,
    *,
    most: int = MOST,
    judged: Archive | None = None,
    group_of: Mapping[str, str] | None = None,
) -> Digest:
    """Return the digest of the last `last_seconds` before `until`, or before the archive's end.

    If the archive was judged again with other settings, `judged` is the second archive that holds those verdicts. The
    rows of events still come from `archive`. Raises UsageError if no window ends in the period.
    """
    judged, words = judged or archive, Words(settings, "weight" in archive.defaults)
    (oldest, newest), until = judged.period, math.inf if until is None else until
    end = min(newest, until)
    lead = max(last_seconds, USUAL_WINDOWS * settings.length.seconds)
    longer = [each for each in judged.windows(end - lead, end) if each.end <= end]
    if not (windows := [each for each in longer if each.end > end - last_seconds]):
        raise UsageError(f"no window ends in that period. The data run {words.span(oldest, newest)}")
    start, end = windows[0].start, windows[-1].end
    since = max(oldest, start - max(PAST_SECONDS, PAST_PERIODS * last_seconds))
    group_of = groups_of_archive(judged, settings) if group_of is None else group_of
    found = _of_verdicts(windows, words, most) | _of_pairs(archive, (since, start, end), words, most)
    found["mixing"] = mixing(archive, [each.window for each in longer], start, group_of, words, most)
    turns = [
        (first + stride * rank, item)
        for kind, (first, stride) in TURNS.items()
        for rank, item in enumerate(found[kind].items)
    ]
    return Digest(
        network=archive.description.network,
        start=words.label(start),
        end=words.label(end),
        new_since=words.label(since),
        caveats=_caveats(windows, start - since, settings),
        left_out={kind: found[kind].left_out for kind in TURNS if found[kind].left_out},
        items=[item for _, item in sorted(turns, key=lambda turn: turn[0])],
    )


def _of_verdicts(windows: Sequence[Judged], words: Words, most: int) -> dict[Kind, Found]:
    opened = incidents(windows, words)
    named = {vertex for each in opened for vertex in each.vertices}
    return {
        "incident": Found.first(most, opened),
        "near_miss": Found.first(most, near_misses(windows, words, named)),
        "excused": Found.first(most, excused(windows, words)),
    }


def _of_pairs(archive: Archive, times: tuple[float, float, float], words: Words, most: int) -> dict[Kind, Found]:
    survey = survey_of(archive, words.settings, *times)
    novelty = novelty_of(survey, words.settings)
    (linked, hops), (regular, beats) = chains(survey, novelty, words, most), periodic(survey, words, most)
    others = new_pairs(survey, novelty, np.r_[hops, beats], words, most)
    return {"chain": linked, "periodic": regular, "new_pair": others}


def _caveats(windows: Sequence[Judged], past_seconds: float, settings: Settings) -> list[str]:
    period, found = windows[-1].end - windows[0].start, []
    if past_seconds <= 0:
        found.append("There are no data before the period, so no pair can be told to be new. Try a shorter period.")
    elif past_seconds < period:
        found.append(f"The data begin only {spell(past_seconds)} before the period, so ordinary pairs may seem new.")
    reasons = {
        "the monitor was warming up": sum(each.window.state == "warming_up" for each in windows),
        "the feed was dead or incomplete": sum(each.window.state == "no_data" for each in windows),
        "of maintenance": sum(each.window.maintenance for each in windows),
    }
    found += [
        f"{count:,} of the {len(windows):,} windows went unjudged, because {reason}."
        for reason, count in reasons.items()
        if count
    ]
    if (missing := period - sum(each.end - each.start for each in windows)) > 0:
        found.append(f"The archive lacks {spell(missing)} of the period.")
    return found + [f"--ignore leaves out {', '.join(settings.ignore)}."] * bool(settings.ignore)
