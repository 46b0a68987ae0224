"""The settings of an archive."""

from pathlib import Path

from pydantic import Field, ValidationInfo, field_validator

from edgetide.connectors.durations import Duration
from edgetide.connectors.options import Options
from edgetide.monitor.settings import Span


class ArchiveSettings(Options):
    """Archive"""

    archive: Path | None = Field(default=None, description="Keep each closed window in this directory, as Parquet.")
    retention: Span | None = Field(
        default=None,
        description="Delete archived windows once they are this much older than the latest one, such as 90d. By "
        "default, nothing is deleted.",
    )

    @field_validator("archive", mode="before")
    @classmethod
    def _none_if_empty(cls, path: object) -> object:
        return path or None

    @field_validator("retention")
    @classmethod
    def _of_an_archive(cls, span: str | None, info: ValidationInfo) -> str | None:
        if span and info.data.get("archive", "refused already") is None:
            raise ValueError("this says how long an archive keeps its windows, so pass --archive too")
        return span

    @property
    def retention_seconds(self) -> float | None:
        return Duration.parse(self.retention).seconds if self.retention else None
