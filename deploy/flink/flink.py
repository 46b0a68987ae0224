"""Fills in the Flink SQL job that sums events, and runs it on a throw-away Flink on loopback.

python -m deploy.flink.flink --print --brokers kafka:9092 --window 60 > job.sql    # for your own Flink
make flink    # a broker, the job and the monitor
"""

import argparse
import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import time
import zipfile
from dataclasses import asdict, dataclass
from pathlib import Path
from string import Template

from deploy.broker.broker import Broker, fetch_jars, missing_tools

HERE = Path(__file__).resolve().parent
HOME = HERE.parents[1] / "build" / "flink"
PACKAGE = "apache-flink-libraries==2.2.1"
OPENED = [f"--add-opens=java.base/{name}=ALL-UNNAMED" for name in ("java.lang", "java.net", "java.util", "java.time")]
MOST_AHEAD = 3600  # seconds by which sums.sql lets an event be ahead of its message
HOSTS = ("jobmanager.bind-host", "taskmanager.bind-host", "taskmanager.host", "rest.bind-address", "rest.address")


def interval(seconds):
    """Flink takes no more than two digits for the seconds of an interval."""
    return f"INTERVAL '{seconds // 86400} {time.strftime('%H:%M:%S', time.gmtime(seconds))}' DAY TO SECOND"


@dataclass(frozen=True)
class Job:
    brokers: str = "127.0.0.1:9092"
    format: str = "events"  # or goflow2
    topic: str = "edges"
    sums: str = "edge-sums"  # the topic of the sums, which needs a partition for each subtask
    window: int = 60  # seconds
    grace: int = 10  # seconds for which a window waits for late events
    idle: int = 60  # seconds after which an empty partition holds no window open
    parallelism: int = 2
    since: int = 0  # Unix time at which the first window to sum starts, for a job that has no state to restore

    def __post_init__(self):
        if self.since % self.window:
            sys.exit(f"--since must be the start of a window, such as {self.since - self.since % self.window}")

    def startup(self):
        """Return the options that say where a job without a state starts to read."""
        if not self.since:
            return "'scan.startup.mode' = 'group-offsets'"
        return f"'scan.startup.mode' = 'timestamp', 'scan.startup.timestamp-millis' = '{self.since - MOST_AHEAD}000'"

    def sql(self):
        parts = (Template((HERE / f"{name}.sql").read_text()) for name in (self.format, "sums"))
        values = asdict(self) | {"window_interval": interval(self.window), "grace_interval": interval(self.grace)}
        return "\n".join(part.substitute(values, startup=self.startup()) for part in parts)

    def create_topics(self, partitions=4):
        from kafka import KafkaAdminClient

        from edgetide.connectors.kafka.topics import ensure_topic

        with contextlib.closing(KafkaAdminClient(bootstrap_servers=self.brokers)) as admin:
            for name, count in ((self.topic, partitions), (self.sums, self.parallelism), (f"{self.sums}-rejected", 1)):
                ensure_topic(admin, name, partitions=count)

    def monitor_flags(self):
        return "--brokers", self.brokers, "--topic", self.sums, "--count", "count", "--window", f"{self.window}s"


def fetch_flink():
    fetch_jars(HERE / "pom.xml", HOME / "more")
    if not (HOME / PACKAGE).exists():
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run(
                [sys.executable, "-m", "pip", "download", "-q", "--no-deps", "-d", folder, PACKAGE], check=True
            )
            with zipfile.ZipFile(next(Path(folder).glob("*.whl"))) as wheel:
                wheel.extractall(HOME, [name for name in wheel.namelist() if name.endswith(".jar")])
        (HOME / PACKAGE).touch()


class Flink:
    """One process that runs a job. After it is killed, `start` goes on from the last checkpoint in its folder."""

    def __init__(self, job, folder):
        self.job, self.folder, self.process, self.log = job, Path(folder), None, Path(folder, "flink.log")
        fetch_flink()

    def checkpoints(self):
        return sorted(self.folder.glob("checkpoints/*/chk-*/_metadata"), key=lambda path: path.stat().st_mtime)

    def start(self):
        settings = {"execution.target": "local", "table.dml-sync": "true", "taskmanager.memory.managed.size": "512m"}
        settings |= dict.fromkeys(HOSTS, "127.0.0.1") | {"rest.bind-port": "0", "io.tmp.dirs": self.folder}
        settings["execution.checkpointing.dir"] = (self.folder / "checkpoints").as_uri()
        if saved := self.checkpoints():
            settings["execution.state-recovery.path"] = saved[-1].parent.as_uri()
        (self.folder / "config.yaml").write_text("sql-gateway.endpoint.rest.bind-address: 127.0.0.1\n")
        preamble = "".join(f"SET '{key}' = '{value}';\n" for key, value in settings.items())
        (self.folder / "job.sql").write_text(preamble + self.job.sql())
        jars = os.pathsep.join(f"{HOME / part}/*" for part in ("pyflink/lib", "pyflink/opt", "more"))
        java = "java", "-Xmx3g", "-XX:+UseParallelGC", *OPENED, f"-Djava.io.tmpdir={self.folder}", "-cp", jars
        client = (
            "org.apache.flink.table.client.SqlClient",
            "-hist",
            self.folder / "history",
            "-f",
            self.folder / "job.sql",
        )
        with self.log.open("ab") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            self.process = subprocess.Popen(
                [*java, *client], env=os.environ | {"FLINK_CONF_DIR": str(self.folder)}, **streams
            )
        return self

    def check(self):
        if self.process.poll() is not None:
            raise RuntimeError(f"Flink stopped:\n{self.log.read_text()[-3000:]}")

    def stop(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()


def run_locally(job, monitor_flags):
    if missing_tools():
        sys.exit(f"Flink and the broker need Java 17 and Maven; not found: {', '.join(missing_tools())}")
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: sys.exit(0))
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="edgetide-flink-"))
        stack.enter_context(Broker(folder, int(job.brokers.rpartition(":")[2])))
        job.create_topics()
        flink = stack.enter_context(Flink(job, folder))
        words = sys.executable, "-m", "edgetide.monitor", "run", *job.monitor_flags(), *monitor_flags
        monitor = stack.enter_context(subprocess.Popen(words))
        stack.callback(monitor.terminate)
        print(
            f"Send events to the topic {job.topic} on {job.brokers}. Ctrl-C stops all and deletes its data.", flush=True
        )
        while monitor.poll() is None:
            flink.check()
            time.sleep(0.5)
        sys.exit(monitor.returncode)


def main():
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other flags go to the monitor.", allow_abbrev=False)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.add_argument("--print", action="store_true", help="Print the job, and run nothing.")
    for name, default in asdict(Job(brokers=f"127.0.0.1:{os.environ.get('KAFKA_PORT') or 9092}")).items():
        choices = ("events", "goflow2") if name == "format" else None
        parser.add_argument(
            f"--{name}", type=type(default), default=default, choices=choices, help=f"Default: {default}."
        )
    given, others = parser.parse_known_args()
    is_printed = vars(given).pop("print")
    print(Job(**vars(given)).sql()) if is_printed else run_locally(Job(**vars(given)), others)


if __name__ == "__main__":
    main()
