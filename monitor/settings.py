"""The settings that decide how events become windows, and how windows are judged."""

import ipaddress
import re
import warnings
from datetime import timedelta
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, Field, ModelWrapValidatorHandler, ValidationInfo, field_validator, model_validator

from edgetide.connectors.durations import DAY, MINUTE, SECONDS, Duration, parse_rate
from edgetide.connectors.events.id_options import IdOptions
from edgetide.connectors.events.input_options import TextOptions
from edgetide.connectors.files.lookups import read_lookup
from edgetide.connectors.links import LinkSettings
from edgetide.connectors.periods import Once, Recurring, parse_maintenance
from edgetide.core.errors import InputWarning, UsageError

EvidenceKind = Literal["activity", "newcomers", "destinations", "totals", "volume", "embedding", "types", "failures"]
MAX_GROUPS = 64
MAX_UNIT = 20  # characters
TIME_UNIT = re.compile(r"(n|u|µ|μ|m|nano|micro|milli)?(s|secs?|seconds?)|(nano|micro|milli)s|min(ute)?s?|h|hrs?|hours?")
UNIT_SECONDS = {("n",): 1e-9, ("u", "µ", "μ", "micro"): 1e-6, ("ms", "milli"): 1e-3, ("min",): 60, ("h",): 3600}
LONG_MEMORY = 500  # windows
MAX_SLOTS = 100_000  # the most windows in one season


def _whole_seconds(text: str) -> str:
    seconds = Duration.parse(text).seconds
    if not 1 <= seconds <= 3660 * DAY or seconds % 1:
        raise ValueError("use a whole number of seconds, from 1s to 10y")
    return text


WindowLength = Annotated[str, AfterValidator(_whole_seconds)]
Span = Annotated[str, AfterValidator(lambda text: Duration.parse(text) and text)]


class WindowSettings(IdOptions):
    """Windows"""

    window: WindowLength = Field(default="1h", description="Length of a window, such as 30s, 10m, 1h, 1d, 1w or 1mo.")
    timezone: str = Field(
        default="UTC",
        description="Time zone that windows and seasons align to. Times without an offset are read in it.",
    )
    directed: bool = Field(
        default=False, description="Treat edges as directed, and judge a vertex's sending and receiving separately."
    )
    min_weight: float = Field(
        default=0, ge=0, description="Least summed weight that a pair needs in a window to count as an edge."
    )
    ignore: list[str] = Field(
        default=[], description="Leave out the vertices that match an id, a pattern such as test-*, or a CIDR range."
    )
    max_vertices: int = Field(default=1_000_000, ge=2, le=10**7, description="Most vertices known at once.")
    max_edges: int = Field(default=10_000_000, ge=1, description="Most edges in one window.")

    @field_validator("window", "grace", "season", mode="before", check_fields=False)
    @classmethod
    def _timedelta_as_text(cls, length: Any) -> Any:
        """Python may pass a timedelta, which is written in the largest unit that divides it."""
        if not isinstance(length, timedelta):
            return length
        seconds = length.total_seconds()
        units = [unit for unit, size in SECONDS.items() if seconds and seconds % size == 0]
        return f"{seconds / SECONDS[units[-1]]:.0f}{units[-1]}" if units else f"{seconds:f}s"

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            return ZoneInfo(name).key
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError("use an IANA name, such as Europe/Paris") from None

    @field_validator("ignore")
    @classmethod
    def _valid_ranges(cls, patterns: list[str]) -> list[str]:
        patterns = [each.strip() for given in patterns for each in given.split(",")]
        for pattern in patterns:
            if "/" in pattern and not pattern.strip("0123456789./"):
                ipaddress.ip_network(pattern, strict=False)
        return patterns

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @cached_property
    def length(self) -> Duration:
        return Duration.parse(self.window)


class StructureSettings(TextOptions):
    """Embedding and communities"""

    dim: int | None = Field(default=None, ge=1, le=256, description="Embedding dimension. Unset: chosen from the data.")
    communities: int | None = Field(
        default=None, ge=1, le=64, description="Number of communities. Unset: estimated from the data."
    )
    groups: Path | dict[str, str] | None = Field(
        default=None, description="File of `vertex,group` lines, whose groups are used as the communities."
    )
    merge: list[str] = Field(
        default=[],
        description="Test only these communities for a merge, written as a,b,c. Unset: every pair is tested.",
    )
    level: float = Field(
        default=0.05,
        ge=1e-6,
        le=0.5,
        description="Significance level of the paper's pointwise tests and of its stationarity check.",
    )

    @field_validator("groups", mode="before")
    @classmethod
    def _as_text(cls, groups: Any) -> Any:
        """Python may pass a dictionary or a pandas series, whose ids are often numbers."""
        return {str(key): str(group) for key, group in groups.items()} if hasattr(groups, "items") else groups

    @field_validator("merge")
    @classmethod
    def _two_or_more(cls, groups: list[str]) -> list[str]:
        if any(len(set(group.split(","))) < 2 for group in groups):
            raise ValueError("name two or more communities, with commas between them")
        return groups

    @property
    def groups_file(self) -> Path | None:
        return self.groups if isinstance(self.groups, Path) else None

    @cached_property
    def group_of(self) -> dict[str, str]:
        """The user's group of each vertex. The file is read once, so a later fault in it cannot stop a monitor."""
        groups = self.groups if isinstance(self.groups, dict) else read_lookup(self.groups, self.encoding)
        if (count := len(set(groups.values()))) > MAX_GROUPS:
            raise UsageError(
                f"{self.groups_file or 'groups'}: there are {count} groups; "
                f"join some so that there are at most {MAX_GROUPS}"
            )
        return groups


class Settings(LinkSettings, StructureSettings, WindowSettings):
    """Detection

    The settings of `Monitor` and `detect`, such as `Settings(window="10m", directed=True, false_alarms="1/week")`.
    Each has the name of its flag with underscores, and `edgetide replay --help` explains them all. A duration is text
    or a timedelta. A bad value raises ValueError.
    """

    method: Literal["calibrated", "paper"] = Field(
        default="calibrated",
        description="How windows are judged: by all measures, calibrated to --false-alarms, or by the paper's tests "
        "alone, at --level. The paper's tests warm up for --history transitions, whatever --warmup is.",
    )
    unit: str | None = Field(
        default=None,
        description="What the weight measures, such as bytes, packets or ms. A unit of time makes it a duration.",
    )
    type_name: str | None = Field(
        default=None,
        description="What alerts call a type, such as port or operation. Unset: taken from the column of --type.",
    )
    grace: Span | None = Field(
        default=None,
        description="How long a window waits for late events. Unset: it follows how late the events come. It is then "
        "at least the shorter of 1m and one window, and at most the longer of 1h and three windows.",
    )
    late: Literal["drop", "count"] = Field(
        default="count",
        description="What becomes of an event that arrives after its window's grace: count it in the window "
        "that is then open, or drop it.",
    )
    season: str | None = Field(
        default=None,
        description="Length of the traffic's cycle, such as 1d or 1w. "
        "A window is compared with the same time in earlier cycles. Pass `none` for no season, whatever the advice.",
    )
    adopt_season: bool = Field(
        default=False,
        description="Take up a daily or weekly cycle when the events show one that is longer than --season. "
        "`run` sets this unless --season is given.",
    )
    false_alarms: float = Field(
        default=0.001,
        gt=0,
        le=0.5,
        description="The false pages that you can accept, as a number for each window or as a rate such as 1/week.",
    )
    warmup: int = Field(
        default=48,
        ge=20,
        description="Transitions between windows with data to learn from before any window is judged. The first window "
        "only starts a transition, so warm-up lasts at least one window more than this.",
    )
    history: int = Field(
        default=30,
        ge=8,
        le=200,
        validate_default=True,
        description="Number of recent normal transitions that each window is embedded with.",
    )
    relearn_after: int = Field(
        default=24,
        ge=2,
        description="Number of anomalous windows after which a change is learned as normal. A silent vertex and "
        "failing calls are never learned, so their incident stays open.",
    )
    fixed_ids: bool = Field(
        default=False,
        description="Never take a new id for the successor of one that left, so that every replaced host pages. "
        "Successors are recognised only with --directed.",
    )
    maintenance: list[str] = Field(
        default=[],
        description="A period in which nothing pages and nothing is learned: FROM..TO, or a cron expression and a "
        "length such as '0 2 * * sun for 2h'.",
    )
    names: Path | None = Field(
        default=None, description="File of `vertex,name` lines, whose names are shown beside the ids."
    )
    without: list[EvidenceKind] = Field(default=[], description="Switch off the measures of one kind.")
    record_flagged: int | None = Field(
        default=None,
        ge=0,
        le=100_000,
        description="Most vertices, and most community tests, that a window's record lists as flagged by the paper's "
        "tests. Unset: 100 with --method paper, and otherwise none.",
    )
    max_open_windows: int = Field(default=50_000, ge=2, description="Most windows that may be open at once.")

    @field_validator("unit", "type_name")
    @classmethod
    def _short_and_printable(cls, unit: str | None) -> str | None:
        if unit is not None and not (unit.isprintable() and 0 < len(unit.strip()) <= MAX_UNIT):
            raise ValueError(f"use 1 to {MAX_UNIT} printable characters, such as bytes, ms or port")
        return unit and unit.strip()

    @field_validator("season")
    @classmethod
    def _whole_windows(cls, text: str | None, info: ValidationInfo) -> str | None:
        text = None if text in ("", "none") else text
        if text is not None and "window" in info.data:
            season, window = Duration.parse(text), Duration.parse(info.data["window"])
            count = season.seconds / window.seconds
            if count % 1 or not 2 <= count <= MAX_SLOTS or bool(season.months) != bool(window.months):
                raise ValueError(f"use a whole number of windows ({info.data['window']}), from 2 to {MAX_SLOTS}")
        return text

    @field_validator("history")
    @classmethod
    def _long_enough_to_reject(cls, history: int, info: ValidationInfo) -> int:
        """A network p-value cannot fall below 1 / (1 + the number of pairs in the baseline)."""
        level = info.data.get("level", 1)
        if info.data.get("method") == "paper" and (1 + history * (history - 1) / 2) * level <= 1:
            raise ValueError(f"no p-value can fall below {level} with so short a baseline; raise --history or --level")
        return history

    @field_validator("false_alarms", mode="before")
    @classmethod
    def _per_window(cls, rate: Any, info: ValidationInfo) -> Any:
        return parse_rate(rate, Duration.parse(info.data.get("window", "1s"))) if isinstance(rate, str) else rate

    @model_validator(mode="wrap")
    @classmethod
    def _keep_written_rate(cls, values: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        settings = validate(values)
        if isinstance(values, dict) and isinstance(rate := values.get("false_alarms"), str):
            vars(settings)["written_rate"] = rate
        return settings

    @cached_property
    def written_rate(self) -> str | None:
        """The false-alarm rate if it was given as text, such as 1/week, which another window converts differently."""
        return None

    @field_validator("without")
    @classmethod
    def _of_measures(cls, kinds: list[EvidenceKind], info: ValidationInfo) -> list[EvidenceKind]:
        if kinds and info.data.get("method") == "paper":
            warnings.warn("--without has no effect under --method paper", InputWarning, stacklevel=1)
        return kinds

    @field_validator("maintenance")
    @classmethod
    def _ranges(cls, periods: list[str]) -> list[str]:
        for period in periods:
            parse_maintenance(period, ZoneInfo("UTC"))
        return periods

    @property
    def is_duration(self) -> bool:
        """Whether the weight is a length of time, so that a large one means that something is slow."""
        return bool(self.unit and TIME_UNIT.fullmatch(self.unit.lower()))

    @property
    def unit_seconds(self) -> float | None:
        """The length of the weight's unit, if that is a unit of time."""
        unit = (self.unit or "").lower()
        return (
            next((size for start, size in UNIT_SECONDS.items() if unit.startswith(start)), 1)
            if self.is_duration
            else None
        )

    @property
    def type_noun(self) -> str:
        return self.type_name or "type"

    @cached_property
    def grace_seconds(self) -> float:
        """The value of --grace, or if that is unset, the shortest grace that the monitor may choose."""
        return min(MINUTE, self.length.seconds) if self.grace is None else Duration.parse(self.grace).seconds

    @property
    def is_paper(self) -> bool:
        return self.method == "paper"

    @property
    def threshold(self) -> float:
        """The p-value below which a window is anomalous."""
        return self.level if self.is_paper else self.false_alarms

    @property
    def most_flagged(self) -> int:
        return 100 * self.is_paper if self.record_flagged is None else self.record_flagged

    @property
    def warmup_transitions(self) -> int:
        return self.history if self.is_paper else self.warmup

    @property
    def warmup_windows(self) -> int:
        """The fewest windows with data that warm-up takes: its transitions, and the window before the first."""
        return self.warmup_transitions + 1

    def portable(self) -> dict[str, Any]:
        """Return the settings that are not at their defaults as plain values, with paths that hold in any directory."""
        values = self.model_dump(include=set(Settings.model_fields), exclude_defaults=True)
        return {name: str(value.absolute()) if isinstance(value, Path) else value for name, value in values.items()}

    def with_season(self, season: str) -> Self:
        """Return a copy that has another season, without reading the files of names and groups again."""
        copy = self.model_copy(update={"season": season})
        vars(copy).pop("season_windows", None)
        return copy

    @cached_property
    def season_windows(self) -> int:
        return round(Duration.parse(self.season).seconds / self.length.seconds) if self.season else 0

    @property
    def long_memory(self) -> int:
        """The windows for which a pair or an absent vertex is remembered. They span at least four seasons."""
        return max(LONG_MEMORY, 4 * self.season_windows)

    @cached_property
    def maintenance_periods(self) -> list[Once | Recurring]:
        return [parse_maintenance(period, self.zone) for period in self.maintenance]

    @cached_property
    def name_of(self) -> dict[str, str]:
        return read_lookup(self.names, self.encoding, has_phrases=True)
