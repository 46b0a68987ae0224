"""`divergence`: how far a community's members moved along one line in the embedding, some one way and some the other.

This is the paper's split, in which the two halves turn to different other communities. The figure is the variance of
the members' steps along their main direction, over the mean variance of all directions.
"""

from dataclasses import replace

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, indices, ratio
from edgetide.core.graph.edges import loops
from edgetide.monitor.detection.embedding.layout import Steps
from edgetide.monitor.detection.measure import Evidence, Measure, Values, Voice, plain_number
from edgetide.monitor.detection.measures.displacement import moved_by
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.detection.subjects import Scope, Subject

LEAST_MEMBERS, MOST_MEMBERS = 16, 2000  # members that moved; a larger community is sampled
LONGEST = 2.0  # steps are clipped at this many times chance, so that one vertex cannot pass for half a community


class Divergence(Measure):
    name, label = "divergence", "divergence in the embedding"
    channel, kinds = "formation", ("embedding",)
    scopes = ("group",)
    is_count = False

    def observe(self, window: Observation, scope: Scope) -> Values | None:
        if window.communities < 2 or (layout := window.layout()) is None:
            return None
        labels = np.where(layout.steps["formation"].edges > 0, window.labels, -1)
        groups = indices(np.bincount(labels + 1, minlength=window.communities + 1)[1:] >= LEAST_MEMBERS)
        if not len(groups):
            return Values(groups, *np.empty((3, 0)))
        by_group = [indices(labels == group)[:MOST_MEMBERS] for group in groups]
        members, sizes = np.concatenate(by_group), np.array([len(each) for each in by_group])
        figures = _divergences(np.hstack([_own_steps(each, members, sizes) for each in layout.steps.values()]), sizes)
        return Values(loops(groups), figures, np.log(figures), sizes**-0.5)

    def evidence(self, window: Observation, subject: Subject) -> Evidence:
        return replace(moved_by(window, subject, "formation"), community=("split", subject.groups))

    def describe(self, voice: Voice) -> str:
        return f"split: its members turned to different partners, with a divergence of {plain_number(voice.observed)}"

    def test(self, scope: Scope, is_rise: bool, is_lasting: bool) -> str:
        return "split"


def _own_steps(steps: Steps, members: Ints, sizes: Ints) -> Floats:
    """Return the members' steps in units of chance, without the step that their community took as a whole.

    `members` has one community after another, and `sizes` says how many members each has.
    """
    own, edges, starts = steps.steps.take(members, axis=0), steps.edges[members, None], sizes.cumsum() - sizes
    own -= edges * ratio(np.add.reduceat(own, starts), np.add.reduceat(edges, starts)).repeat(sizes, axis=0)
    chance, lengths = np.sqrt(steps.by_chance[members]), np.sqrt(np.einsum("ij,ij->i", own, own))
    own *= ratio(chance > 0, np.maximum(chance, lengths / LONGEST))[:, None]
    return own


def _divergences(steps: Floats, sizes: Ints) -> Floats:
    variances = np.linalg.eigvalsh([each.T @ each for each in np.split(steps, sizes.cumsum()[:-1])])
    return ratio(variances[:, -1], variances.mean(axis=1), 1).astype(float)
