"""Write a seeded stream with planted anomalies, to a file or a Kafka topic."""

import contextlib
import gzip
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import Field

from edgetide.connectors.kafka.connection import ConnectionOptions
from edgetide.connectors.kafka.publisher import publish
from edgetide.connectors.options import Options
from edgetide.connectors.output import say
from edgetide.connectors.output_files import is_stream, open_output
from edgetide.connectors.text.writer import as_csv, as_json_lines
from edgetide.core.errors import UsageError
from edgetide.core.graph.events import Events
from edgetide.monitor.configuration import FLAG_ONLY, Configuration
from edgetide.monitor.offline.scenario import Scenario, paced
from edgetide.monitor.outputs import SIMULATED, TRUTH, ReplacingSettings, check_outputs

INPUTS = ""
EXAMPLE = "edgetide simulate --duration 120 --anomaly scan@90 --out events.csv"
COMMON = ("anomaly", "duration", "window", "seed", "vertices", "out", "pace", "brokers", "topic")


class DestinationSettings(Options):
    """Destination"""

    out: Path | None = Field(
        default=None, description="File to write: .csv or .jsonl, with .gz or not. Unset: standard output."
    )
    truth: Path | None = Field(
        default=None, description="File for the ground truth. Unset: a .truth.jsonl file beside --out."
    )
    pace: float | None = Field(
        default=None, gt=0, description="Send events as their time comes, at this multiple of real time."
    )
    key: str | None = Field(
        default=None, description="Key of the Kafka messages: the network's name, for `run --keyed`."
    )


class PublishingSettings(ConnectionOptions):
    """Publishing"""

    brokers: str | None = Field(
        default=None,
        description="Publish the events to --topic on these brokers, as HOST:PORT with commas between them.",
        json_schema_extra=FLAG_ONLY,  # the brokers in a shared file or variable are those of a real monitor
    )


@dataclass(frozen=True, kw_only=True)
class Flags(Configuration):
    scenario: Scenario
    destination: DestinationSettings
    kafka: PublishingSettings
    replacing: ReplacingSettings


def main(_: Sequence[str], flags: Flags) -> int:
    """Simulate the scenario, send its events to a file, standard output or Kafka, and write the ground truth."""
    to = flags.destination
    beside = to.out and to.out.with_name(to.out.name.split(".")[0] + ".truth.jsonl")
    truth_path = to.truth or (None if to.out and is_stream(to.out) else beside)
    if to.out and to.out.suffix in (".parquet", ".zst", ".zip", ".tsv"):
        raise UsageError("--out: name a .csv or .jsonl file, with .gz or not")
    # Real events can look like simulated ones, but only the simulator leaves a ground truth with them.
    earlier = SIMULATED if truth_path and truth_path.exists() else replace(SIMULATED, matches=lambda _: False)
    check_outputs([], (to.out, earlier), (truth_path, TRUTH), force=flags.replacing.force)
    windows = flags.scenario.simulate(live=to.pace is not None)
    with contextlib.ExitStack() as stack:
        truth = open_output(truth_path, stack)

        def batches() -> Iterable[Events]:
            for events, planted in windows:
                if planted and truth:
                    truth.write(planted.to_json() + b"\n")
                    truth.flush()
                elif planted:
                    say(f"planted: {planted.to_json().decode()}", sys.stderr)
                yield events

        stream = paced(batches(), to.pace) if to.pace else batches()
        if flags.kafka.brokers and not to.out:
            publish(stream, flags.kafka, to.key)
        else:
            _write(stream, to.out, stack)
    return 0


def _write(batches: Iterable[Events], path: Path | None, stack: contextlib.ExitStack) -> None:
    """Write events as CSV or JSON Lines, as the file's suffixes say. Standard output gets JSON Lines."""
    file, suffixes = open_output(path, stack) or sys.stdout.buffer, path.suffixes if path else [".jsonl"]
    out = stack.enter_context(gzip.GzipFile("", "wb", 3, file, mtime=0)) if ".gz" in suffixes else file
    is_json = bool({".jsonl", ".json"} & set(suffixes))
    out.write(b"" if is_json else b"ts,src,dst\n")
    for batch in filter(len, batches):
        out.write(as_json_lines(batch) if is_json else as_csv(batch))
        out.flush()
