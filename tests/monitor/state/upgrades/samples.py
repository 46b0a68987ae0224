"""States that a released Edgetide wrote, each with the events that came next.

When a format is released, make its samples once, with that release's command, and never again:

    python -m tests.monitor.state.upgrades.samples path/to/bin/edgetide tests/monitor/state/upgrades/format-N
"""

import json
import os
import subprocess
import sys
import tempfile
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from deploy.broker.broker import Broker, free_port
from edgetide.connectors.text.writer import as_json_lines
from edgetide.core.simulation.traffic import Traffic
from tests.services import WRITABLE, Cluster, Processes, Topic, api, eventually, json_service
from tests.streams import at, simulate

NETWORK = Traffic(vertices=60, groups=3, degree=8, repeats=0.2)
SAVED_AT, LAST_WINDOW = 80, 112
SCAN_AT = 104  # after the restart, so a test can see that the monitor still finds things


@dataclass(frozen=True)
class Recipe:
    flags: tuple[str, ...] = ()
    open_incident: bool = False
    on_kafka: bool = False
    networks: tuple[str, ...] = ("default",)
    on_call: bool = False  # from format 2 on: with a mute, an acknowledgement and a message that was not accepted
    has_details: bool = False  # from format 3 on: events have a port, and some fail


RECIPES = {
    "directed-season": Recipe(flags=("--directed", "--season", "1d")),
    "open-incident": Recipe(open_incident=True),
    "kafka-topic": Recipe(open_incident=True, on_kafka=True),
    "keyed": Recipe(flags=("--keyed",), on_kafka=True, networks=("north", "south")),
    "on-call": Recipe(open_incident=True, on_call=True),
    "details": Recipe(flags=("--type", "port", "--failed", "failed"), open_incident=True, has_details=True),
}


class Sample:
    """`stored` holds the files of a state directory, or the records of a state topic by their keys."""

    def __init__(self, path):
        self.topic, self.recipe = f"{path.parent.name}-{path.stem}", RECIPES[path.stem]
        with zipfile.ZipFile(path) as archive:
            files = {name: archive.read(name) for name in archive.namelist()}
        self.stored, self.next_events = (
            {name.removeprefix(folder): data for name, data in files.items() if name.startswith(folder)}
            for folder in ("state/", "next/")
        )
        self.alerts = json.loads(files["alerts.json"])  # those sent before the state was saved


def streams(recipe):
    """For each network, its events before and after the save, as JSON Lines."""
    plan = {SCAN_AT: "scan"} | ({SAVED_AT - 2: "scan"} if recipe.open_incident else {})
    for seed, network in enumerate(recipe.networks):
        events = simulate(LAST_WINDOW, plan, NETWORK, seed)[0]
        events, before = replace(events, time=np.floor(events.time / 60) * 60), events.time < at(SAVED_AT)
        written = _with_details if recipe.has_details else as_json_lines
        yield network, written(events[before]), written(events[~before])


def _with_details(events):
    lines = enumerate(as_json_lines(events).splitlines())
    return b"".join(
        b'%s,"port":%d,"failed":%d}\n' % (line[:-1], 443 if k % 3 else 22, k % 20 == 0) for k, line in lines
    )


def send(topic, partition, network, lines):
    """Always in 8 messages, so that a test can bring a new topic to the saved offsets without the old events."""
    parts = np.array_split(np.array(lines.splitlines() or [b"{}"] * 8, object), 8)
    topic.send((partition, network.encode(), b"\n".join(part)) for part in parts)


def _through_pipe(command, recipe, processes):
    ((_, before, _),), folder = streams(recipe), processes.folder
    (folder / "events").write_bytes(before)
    with (folder / "events").open("rb") as events:
        flags = "--state", folder / "state", "--alerts", folder / "alerts", "--listen", "127.0.0.1:0"
        assert processes.start(command, "run", "-", *flags, *recipe.flags, stdin=events).wait() == 0
    return _left_in(folder)


def _on_call(command, recipe, processes):
    ((_, before, _),), folder, address = streams(recipe), processes.folder, f"127.0.0.1:{free_port()}"
    with json_service(lambda _: (503, {})) as url:
        flags = "--state", folder / "state", "--alerts", folder / "alerts", "--listen", address, "--notify", url
        worker = processes.start(command, "run", "-", *flags, stdin=subprocess.PIPE, env=WRITABLE)
        worker.url = f"http://{address}"
        worker.stdin.write(before)
        worker.stdin.flush()
        incident = eventually(lambda: api(worker, "incidents")[1])[0]["firing"]["incident"]
        eventually(lambda: worker.metric("notify_failures_total"))
        assert api(worker, "mutes", {"vertex": "printer-*", "for": "365d", "note": "retired"})[0] == 200
        assert api(worker, f"incidents/{incident}/acknowledged", {"note": "on it"})[0] == 200
        worker.communicate()
    return _left_in(folder)


def _left_in(folder):
    alerts = [json.loads(line) for line in (folder / "alerts").read_text().splitlines()]
    return {file.name: file.read_bytes() for file in (folder / "state").iterdir() if file.name != "lock"}, alerts


def _through_kafka(command, recipe, processes, topic):
    for partition, (network, before, _) in enumerate(streams(recipe)):
        send(topic, partition, network, before)
    worker = processes.start(command, *topic.flags(), *recipe.flags, "--idle", "1h", "--listen", "127.0.0.1:0")
    alerts = topic.settled_alerts()
    worker.stop()
    latest = {record.key.decode(): record.value for record in topic.cluster.read(f"{topic.name}-{topic.name}-state")}
    return {key: value for key, value in latest.items() if value is not None}, alerts


def make(command, destination):
    with tempfile.TemporaryDirectory() as scratch, Broker(Path(scratch)) as broker:
        for name, recipe in RECIPES.items():
            with Processes(Path(tempfile.mkdtemp(dir=scratch))) as processes:
                if recipe.on_kafka:
                    topic = Topic(Cluster(broker), f"{destination.name}-{name}", len(recipe.networks))
                    stored, alerts = _through_kafka(command, recipe, processes, topic)
                else:
                    stored, alerts = (_on_call if recipe.on_call else _through_pipe)(command, recipe, processes)
            with zipfile.ZipFile(destination / f"{name}.zip", "x", zipfile.ZIP_LZMA) as archive:
                archive.writestr("alerts.json", json.dumps(alerts))
                for piece, data in stored.items():
                    archive.writestr(f"state/{piece}", data)
                for network, _, after in streams(recipe):
                    archive.writestr(f"next/{network}", after)


if __name__ == "__main__":
    os.environ["EDGETIDE_DEFAULT_AUTO"] = "false"  # as in the tests, so that the recipes' flags are all the settings
    make(sys.argv[1], Path(sys.argv[2]))
