"""Edgetide's Python API, which finds the changes in a network and says which vertices made them.

`detect` runs the monitor over a whole data frame, `Monitor` does so on a stream, and `analyze` runs the paper's tests
on a baseline and targets that you choose. `help()` on each gives an example.

Each name is imported when it is first used, so that the command line starts without the numerical libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from edgetide.core.errors import InputWarning, UsageError
    from edgetide.monitor.api.analysis import analyze
    from edgetide.monitor.api.analysis_result import AnalysisResult
    from edgetide.monitor.api.frames import Detection, detect
    from edgetide.monitor.api.streaming import Monitor, Records
    from edgetide.monitor.offline.analysis import Analysis, AnalysisSettings
    from edgetide.monitor.records import Alert, WindowRecord
    from edgetide.monitor.settings import Settings

__all__ = [
    "Alert",
    "Analysis",
    "AnalysisResult",
    "AnalysisSettings",
    "Detection",
    "InputWarning",
    "Monitor",
    "Records",
    "Settings",
    "UsageError",
    "WindowRecord",
    "analyze",
    "detect",
]
_HOMES = {
    "core.errors": ("InputWarning", "UsageError"),
    "monitor.api.frames": ("Detection", "detect"),
    "monitor.api.analysis": ("analyze",),
    "monitor.api.analysis_result": ("AnalysisResult",),
    "monitor.api.streaming": ("Monitor", "Records"),
    "monitor.offline.analysis": ("Analysis", "AnalysisSettings"),
    "monitor.records": ("Alert", "WindowRecord"),
    "monitor.settings": ("Settings",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"edgetide.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
