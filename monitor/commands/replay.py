"""Run the monitor over files, and show its alerts."""

import contextlib
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from pydantic import Field
from tqdm import tqdm

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.options import Options, flag_of
from edgetide.connectors.output import open_output, say
from edgetide.core.events import Events
from edgetide.monitor.alerts.history import COLUMNS, STATES, IncidentLog, Timeline
from edgetide.monitor.alerts.outcome import Outcome
from edgetide.monitor.commands.reading import check_outputs, read_ordered, say_layouts
from edgetide.monitor.network import Network
from edgetide.monitor.offline.advice import suggest_season
from edgetide.monitor.page.render import View, write_report
from edgetide.monitor.records import Alert
from edgetide.monitor.service.settings import OutputSettings
from edgetide.monitor.settings import Settings

INPUTS = "+"
REPORT_WINDOWS, REPORT_STORIES = 200_000, 1000


class ReportSettings(Options):
    """Report"""

    report: Path | None = Field(default=None, description="Write the page to this file, as self-contained HTML.")


class Flags(ReportSettings, OutputSettings, Settings, InputOptions):
    pass


def main(inputs: Sequence[str], flags: Flags) -> int:
    check_outputs([*inputs, flags.names, flags.groups], flags.alerts, flags.windows, flags.report)
    network, tally = Network(flags, flags.network), ReadSummary()
    batches = read_ordered(inputs, flags, flags, tally)
    say_layouts(tally)
    present(replayed(network, batches), network, flags, tally)
    return 0


def replayed(network: Network, batches: Iterable[Events]) -> Iterator[Outcome]:
    for batch in batches:
        yield from network.feed_ordered(batch)
    yield from network.finish()


def present(outcomes: Iterable[Outcome], network: Network, flags: Flags, tally: ReadSummary) -> None:
    """Write the records, show the alerts as they come, and close with a summary."""
    timeline, stories, counts = Timeline(), IncidentLog(), Counter[str]()
    with contextlib.ExitStack() as stack:
        alerts, windows = open_output(flags.alerts, stack), open_output(flags.windows, stack)
        for outcome in outcomes:
            record = outcome.window
            timeline.add(record, REPORT_WINDOWS)
            stories.add(outcome, REPORT_STORIES)
            counts.update({record.state: 1, "loops": record.self_loops, "dropped": len(record.baseline_dropped)})
            network.left_out.update(record.over_limit)
            if windows:
                windows.write(record.to_json() + b"\n")
            if alerts:
                alerts.writelines(alert.to_json() + b"\n" for alert in outcome.alerts)
            for alert in outcome.alerts:
                counts[f"{alert.kind} pages"] += alert.status == "firing"
                _show(alert)
    _summarise(counts, timeline, network, tally)
    if flags.report:
        write_report(flags.report, View().showing(network.name, flags, timeline, stories, network.engine.warmup))


def _show(alert: Alert) -> None:
    status = "PAGE" if alert.status == "firing" else alert.status
    what = "+".join(alert.channels) or "no data"
    with tqdm.external_write_mode():
        say(f"{alert.window_start}  {status:<8}  {what}: {alert.summary}")
        if alert.status == "firing" and len(alert.vertices) > 1:
            say(f"{'':37}vertices: {', '.join(vertex.name or vertex.id for vertex in alert.vertices)}")


def _summarise(counts: Counter[str], timeline: Timeline, network: Network, tally: ReadSummary) -> None:
    settings, judged = network.settings, counts["normal"] + counts["anomalous"]
    by_state = ", ".join(f"{counts[state]:,} {state.replace('_', ' ')}" for state in STATES)
    pages = f"{counts['anomaly pages']:,} anomaly, {counts['no_data pages']:,} no data"
    say()
    say(f"Events:    {tally.describe()}, {counts['loops']:,} self-loops dropped")
    say(f"Windows:   {sum(counts[state] for state in STATES):,} of {settings.window}: {by_state}")
    say(f"Incidents: {pages}; chance alone would give about {settings.false_alarms * judged:.2g}")
    if counts["dropped"]:
        say(f"Baseline:  {counts['dropped']:,} transitions failed the stationarity check and were dropped")
    for limit, count in (+network.left_out).items():
        say(f"warning: {count:,} events or edges were left out; raise {flag_of(limit)}", sys.stderr)
    if not judged:
        say(f"Nothing was judged: warm-up takes {settings.warmup} windows with data. Try a shorter --window.")
    events = timeline.rows()[:, COLUMNS.index("events")]
    if not settings.season and (season := suggest_season(events, settings.length.seconds)):
        say(f"The traffic has a cycle. Add --season {season}, with your --timezone, to compare like with like.")
