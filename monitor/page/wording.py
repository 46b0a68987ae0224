"""What the pages call each measure, and how they write its figures."""

from edgetide.monitor.detection.measures import BY_NAME
from edgetide.monitor.telling.sentences import Units


def measure_name(measure: str, units: Units) -> str:
    return BY_NAME[measure].label.format(unit=units.name or "weight", noun=units.type_noun)


def figure(value: float, measure: str, units: Units) -> str:
    """
    >>> figure(0.312, "failures", Units("ms")), figure(84.2, "duration", Units("ms"))
    ('31%', '84 ms')
    """
    return BY_NAME[measure].amount(value, units.name)
