"""Watch a simulated network with planted incidents."""

import contextlib
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pydantic import Field

from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.options import Options
from edgetide.connectors.output import say
from edgetide.monitor.commands import replay
from edgetide.monitor.commands.run import serving, stop_signal
from edgetide.monitor.configuration import Configuration
from edgetide.monitor.network import Network
from edgetide.monitor.offline.scenario import Scenario
from edgetide.monitor.outputs import REPORT, ReplacingSettings, check_outputs
from edgetide.monitor.service import logs
from edgetide.monitor.service.local_store import LocalStore
from edgetide.monitor.service.service import Service
from edgetide.monitor.service.settings import RunSettings, WebSettings
from edgetide.monitor.service.sources.simulation import SimulatedSource
from edgetide.monitor.service.worker import Worker
from edgetide.monitor.state.monitored import MonitoredNetwork

INPUTS = ""
EXAMPLE = "edgetide demo --report demo.html"
COMMON = ("live", "report", "listen")
FAULTS = ("scan", "outage", "flood", "merge", "rewire", "gap")
FIRST_FAULT, SPACING = 90, 20  # the window of the first fault, and the windows from one fault to the next
LIVE_WINDOWS = 10**7  # the length of the live demo, which is endless in practice


class DemoSettings(Options):
    """Demo"""

    live: bool = Field(default=False, description="Keep the network running behind the page, at a window a second.")


@dataclass(frozen=True, kw_only=True)
class Flags(Configuration):
    demo: DemoSettings
    page: replay.ReportSettings
    web: WebSettings
    replacing: ReplacingSettings


def main(_: Sequence[str], flags: Flags) -> int:
    """Simulate a network, list the planted incidents, and replay it so that the alerts can be compared with them."""
    if flags.demo.live:
        return _live(flags)
    settings = replay.Flags.of(auto=False, report=flags.page.report or Path("edgetide-demo.html"))
    check_outputs([], (settings.page.report, REPORT), force=flags.replacing.force)
    plan = [f"{fault}@{FIRST_FAULT + SPACING * k}" for k, fault in enumerate(FAULTS)]
    windows = list(Scenario(duration=FIRST_FAULT + SPACING * len(FAULTS), anomaly=plan).simulate())
    say("A simulated network of 300 vertices, in hourly windows. Planted, and not told to the monitor:")
    for planted in filter(None, (planted for _, planted in windows)):
        say(f"{planted.window_start}  {planted.kind:<8}  {', '.join(planted.vertices)}".rstrip())
    say()
    say("What the monitor says:")
    network, summary = Network(settings.detection, "demo"), ReadSummary()
    for events, _planted in windows:
        summary.count(events)
    monitored = MonitoredNetwork(network, is_report=True)
    outcomes = monitored.record(network.replay(events for events, _ in windows))
    replay.present(outcomes, monitored, settings, summary, ["a simulated network"])
    return 0


def _live(flags: Flags) -> int:
    """Serve the page while a simulated network runs at one window a second.

    Warm-up and the first incident are run without delay, so that the page has something to show from the start.
    """
    logs.configure()
    web = {name: value for name, value in flags.given.items() if name in WebSettings.model_fields}
    service = Service(RunSettings.of(**web, auto=False, window="1s", network="demo", alerts=os.devnull), stop_signal())
    plan = [f"{fault}@{FIRST_FAULT + 45 * k}/{45 * len(FAULTS)}" for k, fault in enumerate(FAULTS)]
    start = int(time.time()) - FIRST_FAULT - 5
    windows = Scenario(window="1s", duration=LIVE_WINDOWS, anomaly=plan, start=str(start)).simulate()
    with contextlib.ExitStack() as stack:
        store = LocalStore(service, stack)
        source = SimulatedSource((events for events, _ in windows), store.held, service)
        stack.enter_context(serving(service))
        say(f"The page is at {service.site.url}/ with a new incident every 45 seconds. Stop with Ctrl-C.")
        return Worker(source, store, service).run()
