"""What a measure is, and the scales on which its figures are judged. measures/ has a file for each measure."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import ClassVar, NamedTuple

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, Mask, selector
from edgetide.core.graph.edges import Edges, locate
from edgetide.core.graph.transition import Channel
from edgetide.core.paper.community_tests import Kind
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.detection.subjects import Scope, Subject
from edgetide.monitor.records import Change
from edgetide.monitor.settings import EvidenceKind

FLOOR = 0.1  # a count is taken to vary by at least this share of itself, however large it is


class Values(NamedTuple):
    """One measure of some subjects in one window."""

    subjects: Ints  # sorted keys, as from `window.subjects(scope)`; core/graph/edges.py explains nodes and keys
    figure: Floats  # what a person is shown
    value: Floats  # what is judged: the figure on a scale where its noise does not depend on its level
    noise: Floats  # the standard deviation that chance alone gives the value
    figures_at: Callable[[Ints, Floats], Floats] = lambda subjects, values: values  # turns values back into figures

    def among(self, chosen: Mask) -> "Values":
        kept = selector(chosen)
        return Values(self.subjects[kept], self.figure[kept], self.value[kept], self.noise[kept], self.figures_at)


def counts(subjects: Ints, figure: Floats, floor: float = FLOOR, unit: float = 1.0, has_zeros: bool = False) -> Values:
    """Return the values of a count, or of an amount in multiples of `unit`.

    Subjects that have none are left out, unless `has_zeros` is set. A small count is judged by its square root, as
    Poisson noise asks, and a large one by its logarithm.

    >>> values = counts(np.arange(4), np.array([0.0, 4, 1000, 2000]))
    >>> (values.value / values.noise).round()
    array([ 3., 36., 43.])
    """
    seen = selector((figure > 0) | has_zeros)
    figure, zero = figure[seen], math.asinh(floor * math.sqrt(3 / 8))
    return Values(
        subjects[seen],
        figure,
        value=2 * (np.arcsinh(floor * np.sqrt(figure / unit + 3 / 8)) - zero),
        noise=np.full(len(figure), floor),
        figures_at=lambda _, values: unit * ((np.sinh(np.maximum(values, 0) / 2 + zero) / floor) ** 2 - 3 / 8),
    )


def shares(
    subjects: Ints, hits: Floats, trials: Floats, floor: float = FLOOR, clump: float = 1, shows_hits: bool = False
) -> Values:
    """Return the values of a share, which is judged by its arcsine. Subjects that have no trials are left out.

    Trials tend to go the same way in clumps of about `clump`, so a share of few trials is noisier than independent
    trials would make it. A measure of shares should also set `is_count` to False, and write its `amount` as a
    percentage.
    """
    seen = selector(trials > 0)
    tried = trials[seen]
    share, noise = np.minimum(hits[seen] / tried, 1), np.sqrt((1 + clump / tried) / tried + floor**2)

    def figures_at(some: Ints, values: Floats) -> Floats:
        whole = trials[subjects.searchsorted(some)] if shows_hits else 1
        return np.where(values <= np.pi, whole * np.sin(values / 2) ** 2, np.nan)

    return Values(subjects[seen], hits[seen] if shows_hits else share, 2 * np.arcsin(np.sqrt(share)), noise, figures_at)


@dataclass(frozen=True)
class Evidence:
    """The edges behind one subject's figure. They decide who is blamed, and which partners are named.

    Only the signs and proportions of `excess` matter, unless `oddness` is given.
    """

    edges: Edges
    excess: Floats  # how much each edge adds to the figure beyond its usual part; negative if it adds less
    oddness: Floats | None = None  # how unusual each edge is; given if `excess` is a plain count
    channels: tuple[Channel, ...] = ()  # if they are not just the measure's own channel
    community: tuple[Kind, tuple[int, ...]] | None = None  # what happened to communities, and their labels


@dataclass(frozen=True, kw_only=True)
class Voice:
    """What a measure needs in order to describe a finding. The measure's words follow the culprit's name."""

    observed: float
    is_rise: bool
    scope: Scope
    role: str | None  # the culprit's: `sender`, `receiver`, or None without direction
    other: str | None  # the vertex at a pair's other end
    unit: str | None  # of the weights
    noun: str  # what a type is called, such as `port`

    def say(self, sender: str, receiver: str, undirected: str) -> str:
        """Choose the words for the culprit's role."""
        return {"sender": sender, "receiver": receiver}.get(self.role or "", undirected)


class Measure(ABC):
    """A figure that is taken of some subjects in every window. A measure has no state."""

    name: str  # its `measure` in the records
    label: str  # what pages call it; `{unit}` and `{noun}` are filled in as in `Voice`
    channel: Channel  # the channel that its alerts name, and whose p-value it counts towards
    scopes: ClassVar[tuple[Scope, ...]]
    kinds: ClassVar[tuple[EvidenceKind, ...]]  # `--without` any of these switches the measure off
    change: ClassVar[Change] = "new"  # what the page calls an edge that is behind a rise

    is_count: ClassVar[bool] = True  # a subject without a value counts as zero; if False, it is not judged
    rises: ClassVar[bool] = True  # a rise is a finding
    falls: ClassVar[bool] = False  # a fall is a finding
    # The scopes in which faint evidence adds up, each with the least standard deviation, in units of noise, that a
    # series is taken to have. The lower that is, the fainter the changes that add up.
    adds_up: ClassVar[Mapping[Scope, float]] = MappingProxyType({})
    has_crowds: ClassVar[bool] = False  # faint rises at many vertices in one window add up
    crowd_dispersion: ClassVar[float] = 1.0  # the variance of a crowd's figure over its mean, in a healthy network
    is_of_calls: ClassVar[bool] = False  # a rise passes from a service to its callers, and is followed to its root
    is_failure: ClassVar[bool] = False  # a rise never becomes the new baseline by itself

    @abstractmethod
    def observe(self, window: Observation, scope: Scope) -> Values | None:
        """Return the values of one scope's subjects, or None if the window does not show this measure."""

    @abstractmethod
    def evidence(self, window: Observation, subject: Subject) -> Evidence:
        """Return the edges behind a subject's figure. This is asked only for findings."""

    @abstractmethod
    def describe(self, voice: Voice) -> str:
        """Say what the culprit did, such as `contacted 30 new partners`.

        The whole sentence is `<culprit> <these words>, <partners>, <types>; <usually>`, as in `10.0.0.7 contacted 30
        new partners, mostly in 10.2.0.0/24, on port 22; about 2 is usual`.
        """

    def is_judged(self, window: Observation) -> bool:
        """Return whether the measure gives findings in this stream. If not, its usual figures are still learned."""
        return True

    def amount(self, figure: float, unit: str | None) -> str:
        """Write a figure, with its unit if it has one."""
        return plain_number(figure)

    def usually(self, usual: float, unit: str | None) -> str:
        """Say what is usual."""
        return f"about {self.amount(usual, unit)} is usual" if usual >= 0.001 else "none is usual"

    def test(self, scope: Scope, is_rise: bool, is_lasting: bool) -> str:
        """Return the `test` of a finding in the records."""
        return f"{'lasting_' * is_lasting}{'total_' * (scope == 'network')}{self.name}"

    def type_amounts(self, window: Observation) -> Floats:
        """Return how much each row of `window.types` contributes, so that an alert can name the types."""
        assert window.types is not None
        return window.types.events


def against_usual(window: Observation, subject: Subject, amounts: Floats, usual: tuple[Edges, Floats]) -> Evidence:
    """Return the evidence of an amount that each of the window's edges has, given the usual amounts of pairs."""
    here, known = window.of(subject, window.edges), window.of(subject, usual[0])
    edges = np.union1d(window.edges[here], usual[0][known])
    excess = np.zeros(len(edges))
    excess[locate(edges, window.edges[here])[0]] = amounts[here]
    excess[locate(edges, usual[0][known])[0]] -= usual[1][known]
    return Evidence(edges, excess)


def counted(window: Observation, subject: Subject, edges: Edges) -> Evidence:
    """Return the evidence of a count of some edges. The oddest are those that seldom come or go."""
    own = edges[window.of(subject, edges)]
    presence = np.minimum(window.known_pairs.presence(own), 1)
    return Evidence(own, np.ones(len(own)), oddness=1 / (presence * (1 - presence) + 0.01))


def plain_number(value: float) -> str:
    """Write a number with the digits that matter.

    >>> plain_number(41.0), plain_number(4.83), plain_number(0.0213), plain_number(12345.6), plain_number(718864384)
    ('41', '4.8', '0.021', '12,346', '719 million')
    """
    for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if value >= max(size * 0.9995, 1e7):
            return f"{float(f'{value / size:.3g}'):,g} {word}"
    return f"{value:,.0f}" if value >= 9.95 else f"{value:.2g}" if value >= 0.001 else "0"


def several(count: float, noun: str) -> str:
    """
    >>> several(1, "new edge"), several(1200, "event"), several(0, "call")
    ('1 new edge', '1,200 events', 'no calls')
    """
    return f"{plain_number(count) if count else 'no'} {noun}{'s' * (count != 1)}"
