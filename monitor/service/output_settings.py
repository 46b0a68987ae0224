"""Where records go, and under which name. `replay` shares these settings with `run`, and needs nothing else here."""

from pathlib import Path

from pydantic import Field

from edgetide.connectors.options import Options
from edgetide.monitor.network import DEFAULT_NETWORK


class OutputSettings(Options):
    """Output"""

    network: str = Field(
        default=DEFAULT_NETWORK, min_length=1, description="Name of the network in records and metrics."
    )
    alerts: Path | None = Field(default=None, description="Write alert records to this file, as JSON Lines.")
    windows: Path | None = Field(default=None, description="Write window records to this file, as JSON Lines.")
