"""An incident whose fault comes back soon after it ended is flapping.

It pages once more under the same id. From then on it is only updated, until the fault has stayed away.
"""

from edgetide.connectors.durations import HOUR
from edgetide.monitor.records import Status

SOON = 6 * HOUR
LEAST_REST, MOST_REST = 8, 60  # SOON is kept within these numbers of windows


def rest_windows(seconds: float) -> int:
    """Return for how many windows of this length an incident that has ended may come back."""
    return min(max(round(SOON / seconds), LEAST_REST), MOST_REST)


def status_on_return(flaps: int) -> Status:
    return "firing" if flaps <= 1 else "updated"


def with_flaps(summary: str, flaps: int) -> str:
    return f"{summary}. It is flapping: it has happened {flaps + 1} times" if flaps else summary
