"""`types`: how many combinations of a partner and a type a vertex had, where the type is new for the sender.

It finds a scan of one partner's ports, and a new protocol to usual partners. A type stays new for some windows, so that
its use can count as a lasting change.
"""

import numpy as np

from edgetide.core.graph.arrays import Floats, Mask
from edgetide.core.graph.breakdown import MOST_TYPES
from edgetide.monitor.detection.measure import Evidence, Measure, Values, Voice, counts, several
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.detection.subjects import Scope, Subject

NEW = 16  # windows for which a type stays new


class NewTypes(Measure):
    name, label = "types", "uses of new {noun}s"
    channel, kinds, change = "volume", ("types",), "rare type"
    scopes, adds_up = ("node",), {"node": 0.5}

    def observe(self, window: Observation, scope: Scope) -> Values | None:
        if window.types is None:
            return None
        return counts(window.subjects(scope), window.sums(scope, window.edges, _by_edge(window)))

    def evidence(self, window: Observation, subject: Subject) -> Evidence:
        own = window.of(subject, window.edges)
        new = _by_edge(window)[own]
        return Evidence(window.edges[own], new, oddness=new)

    def describe(self, voice: Voice) -> str:
        is_capped = voice.observed >= MOST_TYPES
        uses = f"{'over ' * is_capped}{several(voice.observed - is_capped, 'use')}"
        whose = voice.say("it", "their senders", "it")
        return f"{voice.say('made', 'received', 'had')} {uses} of {voice.noun}s that are new for {whose}"

    def test(self, scope: Scope, is_rise: bool, is_lasting: bool) -> str:
        return "rare_types"

    def type_amounts(self, window: Observation) -> Floats:
        return _is_new(window).astype(float)


def _is_new(window: Observation) -> Mask:
    """Return a mask of the rows of `window.types`. The types of the first window are not new."""
    known = window.known_types
    return known.ages(window.type_keys) < min(NEW, known.now)


def _by_edge(window: Observation) -> Floats:
    """Count the new types of each edge. All ephemeral ports count as one type."""
    assert window.types is not None
    uses = np.unique((window.types.places << 32 | window.types.families)[_is_new(window)])
    return np.bincount(uses >> 32, minlength=len(window.edges)).astype(float)
