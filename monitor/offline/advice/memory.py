"""Estimates the memory needed to monitor a stream."""

import math

from edgetide.monitor.stream.calendar import HOURS_OF_A_WEEK


def memory_bytes(*, nodes: int, edges: float, events: int, season_windows: int) -> float:
    """Estimate the peak memory of the live monitor while it reads a backlog. `edges` are those of a typical window.

    The factors were fitted as an upper bound to runs with 100 to a million vertices. docs/performance.md says how close
    they are.
    """
    program, buffers = 297e6, 42 * min(events, 2e6)
    of_nodes, of_edges = nodes * (7250 + 36 * min(season_windows, HOURS_OF_A_WEEK)), 985e3 * math.sqrt(edges)
    return program + buffers + of_nodes + of_edges
