"""The service: windows, baseline, incidents, checkpoints, commands and pages. The names here are the public API."""

from edgetide.core.errors import InputWarning, UsageError
from edgetide.monitor.api.frames import Detection, detect
from edgetide.monitor.api.matrices import analyze
from edgetide.monitor.api.streaming import Monitor, Records
from edgetide.monitor.offline.analysis import Analysis, AnalysisSettings
from edgetide.monitor.records import Alert, WindowRecord
from edgetide.monitor.settings import Settings

__all__ = [
    "Alert",
    "Analysis",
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
