"""The service: windows, baseline, incidents, checkpoints, commands and pages. The names here are the public API."""

from edgetide.core.errors import UsageError
from edgetide.monitor.api import Monitor, Records, analyze
from edgetide.monitor.offline.analysis import Analysis, AnalysisSettings
from edgetide.monitor.records import Alert, WindowRecord
from edgetide.monitor.settings import Settings

__all__ = [
    "Alert",
    "Analysis",
    "AnalysisSettings",
    "Monitor",
    "Records",
    "Settings",
    "UsageError",
    "WindowRecord",
    "analyze",
]
