"""The settings that `edgetide run` adds to those of detection: the HTTP server, notifications, state and Kafka."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field, SecretStr

from edgetide.connectors.durations import Duration
from edgetide.connectors.files.lookups import read_text
from edgetide.connectors.kafka.binary import BinaryOptions
from edgetide.connectors.kafka.connection import ConnectionOptions, Name
from edgetide.connectors.links import LinkSettings, without_login
from edgetide.connectors.options import Options
from edgetide.connectors.prometheus.options import CounterOptions
from edgetide.core.errors import UsageError
from edgetide.monitor.archive.settings import ArchiveSettings
from edgetide.monitor.configuration import Configuration
from edgetide.monitor.offline.advice.options import AutoSettings
from edgetide.monitor.records import Severity
from edgetide.monitor.rules.rule import RuleSettings
from edgetide.monitor.service.output_settings import OutputSettings
from edgetide.monitor.settings import Settings, Span

SHARED_GROUP = "edgetide"  # up to version 0.3, the default group of every monitor


def _address(text: str) -> str:
    _, colon, port = text.rpartition(":")
    if not colon or not port.isdecimal() or int(port) > 65535 or "/" in text:
        raise ValueError("write HOST:PORT, such as 127.0.0.1:9464")
    return text


def _time_of_day(text: str) -> str:
    if not re.fullmatch(r"([01]?[0-9]|2[0-3]):[0-5][0-9]", text):
        raise ValueError("write a time of day as HH:MM, such as 08:00")
    return text.zfill(5)


Address = Annotated[str, AfterValidator(_address)]
TimeOfDay = Annotated[str, AfterValidator(_time_of_day)]


class WebSettings(Options):
    """Page and metrics"""

    listen: Address = Field(
        default="127.0.0.1:9464", description="Address of the page, /metrics, /healthz and /readyz."
    )
    public_url: str | None = Field(default=None, description="Where people reach the page, for links in notifications.")
    page_password: SecretStr | None = Field(
        default=None,
        description="Password for the page, its API and the vertex ids in /metrics. Clients may also send it as a "
        "bearer token. Without a password, these are served only if --listen is a loopback address, and they are "
        "read-only.",
    )
    page_password_file: Path | None = Field(default=None, description="File that holds the password of the page.")
    hide_ids: bool = Field(default=False, description="Keep vertex ids out of logs, and out of all metrics.")
    hold: Span = Field(
        default="2m",
        description="Show each incident as open in the metrics for at least this long, so that a scrape cannot miss a "
        "brief one.",
    )
    stuck_after: Span = Field(
        default="5m",
        description="Page about the monitor itself when events have waited this long without a commit. /healthz fails "
        "when the main loop has been stuck for as long. Kafka's limits on polls and transactions are derived from "
        "this.",
    )

    @property
    def stuck_seconds(self) -> float:
        return seconds_in(self.stuck_after)

    @property
    def page_url(self) -> str:
        return without_login(self.public_url or f"http://{self.listen}").rstrip("/")


class NotifySettings(LinkSettings):
    """Notifications"""

    notify: list[str] = Field(
        default=[],
        description="Send incidents to this URL: a webhook, or any service that Apprise knows. With a severity in "
        "front, as in major=URL, it gets only incidents that are at least that severe.",
    )
    notify_file: Path | None = Field(
        default=None,
        description="File with a URL for --notify on each line. Use it to keep secrets off the command line.",
    )
    notify_severity: Severity = Field(
        default="minor", description="Least severity that is sent to a URL which has no severity in front of it."
    )
    digest: TimeOfDay | None = Field(
        default=None,
        description="Send the last day's digest at this time in --timezone, such as 08:00. It needs --archive, and "
        "never goes to a paging service.",
    )

    def receiver_urls(self) -> list[str]:
        lines = read_text(self.notify_file).split("\n") if self.notify_file else []
        return list(dict.fromkeys(url.strip() for url in (*self.notify, *lines) if url.strip()[:1] not in ("", "#")))


class StreamSettings(Options):
    """Stream and state"""

    state: Path | None = Field(
        default=None,
        description="Directory in which to save the state. On Kafka, the state is saved in a topic, and this is only "
        "a state from `replay` to start from.",
    )
    reset_state: bool = Field(
        default=False,
        description="If the stored state is damaged or was learned with other settings, discard it and start a new "
        "warm-up.",
    )
    relearn: bool = Field(
        default=False,
        description="If the stored state has another --window, --season, --timezone, --directed or --min-weight, "
        "rebuild it from --archive. Mutes, marks and incidents are kept.",
    )
    idle: Span = Field(
        default="10s", description="Stop waiting for a partition or a stream once it has had nothing new for this long."
    )
    save_every: Span = Field(default="5s", description="Longest time between saves. An alert is saved at once.")


class KafkaSettings(ConnectionOptions):
    """Kafka"""

    alerts_topic: Name = Field(default="alerts", description="Topic for alert records.")
    windows_topic: Name | None = Field(default=None, description="Topic for window records.")
    dead_letter_topic: Name | None = Field(default=None, description="Topic for rejected lines and messages.")
    state_topic: Name | None = Field(
        default=None,
        description="Compacted topic for the state. The default is GROUP-TOPIC-state, or edgetide-TOPIC-state if you "
        "give no --group.",
    )
    replication: int | None = Field(
        default=None,
        ge=1,
        description="Replicas of the topics that the monitor creates. By default, as many as the input topic has.",
    )
    group: Name | None = Field(
        default=None,
        description="Consumer group, whose workers share the work and the state. The default is edgetide-TOPIC, or "
        "edgetide if that group has read the topic before.",
    )
    keyed: bool = Field(default=False, description="Monitor a separate network for each message key.")
    max_networks: int = Field(
        default=1000,
        ge=1,
        description="With --keyed, the most networks on one partition. Messages for further ones are rejected.",
    )
    advertise: Address | None = Field(
        default=None,
        description="HOST:PORT at which the other workers can reach this one. The default is --listen. If that is "
        "every interface, it is the interface that reaches the brokers.",
    )
    session_timeout: Span = Field(default="10s", description="How long an unresponsive worker keeps its partitions.")

    @cached_property
    def state_topic_name(self) -> str:
        return self.state_topic or f"{self.group or SHARED_GROUP}-{self.topic}-state"


@dataclass(frozen=True, kw_only=True)
class RunSettings(Configuration):
    source: CounterOptions
    detection: Settings
    advice: AutoSettings
    output: OutputSettings
    web: WebSettings
    archiving: ArchiveSettings
    ruling: RuleSettings
    paging: NotifySettings
    stream: StreamSettings
    kafka: KafkaSettings
    binary: BinaryOptions

    def __post_init__(self) -> None:
        self.ruling.check(self.detection)
        if self.stream.relearn and not self.archiving.archive:
            raise UsageError("--relearn learns from an archive, so pass the --archive that the monitor has kept")
        if self.paging.digest and not self.archiving.archive:
            raise UsageError("--digest is made from the archive, so pass --archive too")

    @property
    def save_seconds(self) -> float:
        """The longest time between saves. A monitor that saved less often than --stuck-after would seem stalled."""
        return min(seconds_in(self.stream.save_every), self.web.stuck_seconds / 2)

    @property
    def poll_seconds(self) -> float:
        """How long a worker may go without polling before the group gives its partitions to another."""
        return min(max(2 * self.web.stuck_seconds, seconds_in(self.kafka.session_timeout), 30), 2e6)

    @property
    def commit_seconds(self) -> float:
        """How long a transaction, or any other call to the brokers, may take. Stock brokers allow 15 minutes."""
        return min(max(self.web.stuck_seconds / 5, 20), 900)


def seconds_in(span: str) -> float:
    return Duration.parse(span).seconds
