"""The optional sums over edges that are written in C, and the flag that says whether they were built.

An install without a C compiler leaves them out. Each caller then takes a slower way through numpy or scipy, which
gives the same result up to rounding. Callers read `compiled.AVAILABLE` when they run, so a test can switch it off.
"""

try:
    from edgetide.core.graph import _sums as sums
except ImportError:
    AVAILABLE = False
else:
    AVAILABLE = True

__all__ = ["AVAILABLE", "sums"]
