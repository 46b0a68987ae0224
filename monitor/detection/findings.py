"""Turns the highest scores of a window into findings."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, indices, largest
from edgetide.core.graph.transition import CHANNELS
from edgetide.monitor.detection import crowds
from edgetide.monitor.detection.bank import ADDED_UP, INVOLVED, Scored
from edgetide.monitor.detection.calibration import Bar
from edgetide.monitor.detection.finding import Finding, Verdict
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.detection.subjects import Subject
from edgetide.monitor.detection.table import Table

GATHERED = 0.7  # in a window that is anomalous anyway, a crowd with this score is taken to be real
MOST_OF_A_FAMILY = 100  # findings in an anomalous window
MOST_IF_NORMAL = 16  # findings in a normal window, which tell who is most unusual and whether a fault lingers
MOST_LIKELY = 0.5  # the greatest p-value that a finding of a normal window may have


@dataclass(frozen=True, kw_only=True)
class Finder:
    window: Observation
    table: Table
    scored: Scored
    crowded: Scored | None  # the scores of the crowds
    bar: Bar
    latest: list[int]  # the indices of the last windows, ending with this one
    relearn_after: int

    def verdict(self) -> Verdict:
        strengths, batch = self._strengths(), self.scored.batch
        highest = np.maximum.reduceat(strengths, batch.starts).tolist()
        if max(highest) < 1:
            top = largest(strengths, MOST_IF_NORMAL)
            top = top[strengths[top] > self.bar.strength(MOST_LIKELY)]
        else:
            families = (
                start + largest(strengths[start : start + size], MOST_OF_A_FAMILY)
                for start, size in zip(batch.starts, batch.sizes, strict=True)
            )
            top = np.concatenate(list(families))
            top = top[strengths[top] > INVOLVED]
            top = top[np.argsort(-strengths[top], kind="stable")]
        by_channel = dict.fromkeys(CHANNELS, 0.0)
        for family, strength in zip(batch.families, highest, strict=True):
            by_channel[family.measure.channel] = max(by_channel[family.measure.channel], strength)
        return Verdict(
            findings=self._findings(top, strengths[top].tolist()),
            p_value=self.bar.p_value(max(highest)),
            p_values={channel: self.bar.p_value(strength) for channel, strength in by_channel.items()},
        )

    def _strengths(self) -> Floats:
        """Return each series' score over the bar.

        If a crowd or one of its members is strong enough to page, the first member gets that strength. The other
        members are lifted to just under the bar, keeping their order, so they are named but cannot page by themselves.
        A crowd lifts nobody if a vertex outside it has a stronger finding, since the crowd may just be that vertex's
        partners.
        """
        own, batch = self.scored.scores / self.bar.height, self.scored.batch
        strengths = own.copy()
        for crowd in indices(self.crowded.scores >= GATHERED) if self.crowded else ():
            assert self.crowded is not None
            members = crowds.members(self.scored, self.crowded.batch.family_of(crowd))
            members = members[own[members] > 0]
            lifted = max(self.crowded.scores[crowd] / self.bar.height, own[members].max(initial=0))
            outside = batch.of_scope("node")
            outside[members] = False
            if lifted >= own[outside].max(initial=1):
                strengths[members] = np.maximum(strengths[members], 0.99 - 1e-4 * np.arange(len(members)))
                strengths[members[:1]] = lifted
        return strengths

    def _findings(self, series: Ints, strengths: list[float]) -> list[Finding]:
        scored, batch, past = self.scored, self.scored.batch, self.scored.batch.past
        figures = (batch.keys, batch.figure, batch.usual, scored.is_rise, past.suspected + 1 >= self.relearn_after)
        columns = [each.tolist() for each in (series, scored.lasted(series), scored.best(series) == ADDED_UP)]
        found = []
        for strength, each, lasted, is_added_up, key, observed, usual, is_rise, has_lasted in zip(
            strengths, *columns, *(column[series].tolist() for column in figures), strict=True
        ):
            family = batch.family_of(each)
            subject, sums = Subject.of(family.scope, key, self.window.roles), None
            has_sum = is_added_up and not family.measure.is_of_calls  # a sum of shares or means would say nothing
            if has_sum and lasted == past.cusum_windows[each] + 1 and 1 < lasted <= len(self.latest):
                sums = float(past.cusum_observed[each]) + observed, float(past.cusum_usual[each]) + usual
            found.append(
                Finding(
                    measure=family.measure,
                    test=family.measure.test(family.scope, is_rise, is_added_up),
                    subject=subject,
                    is_rise=is_rise,
                    observed=observed,
                    usual=usual,
                    strength=strength,
                    p_value=self.bar.p_value(strength),
                    since=self.latest[-min(int(lasted), len(self.latest))],
                    is_lifted=bool(strength > 1.001 * scored.scores[each] / self.bar.height),
                    has_lasted=has_lasted,
                    totals=sums,
                    find_evidence=partial(family.measure.evidence, self.window, subject),
                    find_course=partial(self._course, each),
                )
            )
        return found

    def _course(self, series: int) -> list[float | None]:
        figures = self.table.courses(self.scored.batch, np.array([series]))[:, 0].tolist()
        return [None if math.isnan(each) else each for each in figures]
