"""Works out the first lines of an incident's page: with whom it happened, and how far from usual it was."""

from edgetide.monitor.detection.measure import plain_number
from edgetide.monitor.history.entries import IncidentEntry


def others(entry: IncidentEntry) -> list[str]:
    """Return the vertices at the far ends of an incident's changed edges, those of its headline first."""
    named = {each.id for each in entry.strongest.vertices}
    changed = (edge for edge in entry.evidence if edge.change != "usual")
    return list(dict.fromkeys(end for edge in changed for end in (edge.src, edge.dst) if end not in named))


def ratio(observed: float, usual: float) -> str:
    """Compare a figure with the usual one. There is nothing to add if either is zero, or if they are nearly the same.

    >>> ratio(30_108, 6), ratio(5, 20), ratio(130, 100), ratio(0, 7)
    ('5,000 times as much', '75% less', '30% more', '')
    """
    if min(observed, usual) <= 0 or abs(observed / usual - 1) < 0.01:
        return ""
    if (times := observed / usual) >= 2:
        return f"{plain_number(float(f'{times:.2g}'))} times as much"
    return f"{min(abs(times - 1), 0.99):.0%} {'more' if times > 1 else 'less'}"
