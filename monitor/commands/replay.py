"""Run the monitor over files, and show its alerts."""

import contextlib
import shlex
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import Field
from tqdm import tqdm

from edgetide.connectors.events.id_advice import id_warnings
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.options import Options, flag_of
from edgetide.connectors.output import say
from edgetide.connectors.output_files import open_output
from edgetide.core.errors import UsageError
from edgetide.monitor.archive import writing
from edgetide.monitor.archive.settings import ArchiveSettings
from edgetide.monitor.archive.writing import Writer
from edgetide.monitor.commands.auto import ReplayFlags, nothing_judged, read_advised
from edgetide.monitor.commands.reading import say_warnings
from edgetide.monitor.configuration import FLAG_ONLY
from edgetide.monitor.history.outcome import Outcome
from edgetide.monitor.history.timeline import STATES
from edgetide.monitor.network import Network
from edgetide.monitor.offline.advice import as_flags, for_live
from edgetide.monitor.outputs import REPLAYED_ALERTS, REPORT, WINDOWS, ReplacingSettings, check_outputs
from edgetide.monitor.page.render import write_report
from edgetide.monitor.page.view import Origin, report_view
from edgetide.monitor.records import Alert
from edgetide.monitor.rules.pages import Pages
from edgetide.monitor.service.output_settings import OutputSettings
from edgetide.monitor.state.directory import StateDirectory
from edgetide.monitor.state.monitored import MonitoredNetwork
from edgetide.monitor.state.shard import Shard, columns_of, fingerprint

INPUTS = "[FILE]..."
EXAMPLE = "edgetide replay events.csv --report report.html"
COMMON = (
    "timezone",
    "time",
    "src",
    "dst",
    "weight",
    "window",
    "directed",
    "season",
    "alerts",
    "report",
    "state",
    "archive",
)


class ReportSettings(Options):
    """Report"""

    report: Path | None = Field(default=None, description="Write the page to this file, as self-contained HTML.")


class GoingLiveSettings(Options):
    """Going live"""

    state: Path | None = Field(
        default=None,
        description="Leave a state in this directory for `run` to go on from. The last window stays open in it.",
        json_schema_extra=FLAG_ONLY,
    )
    reset_state: bool = Field(
        default=False, description="Set aside a state that the directory holds already.", json_schema_extra=FLAG_ONLY
    )


@dataclass(frozen=True, kw_only=True)
class Flags(ReplayFlags):
    output: OutputSettings
    page: ReportSettings
    going_live: GoingLiveSettings
    archiving: ArchiveSettings
    replacing: ReplacingSettings


def main(inputs: Sequence[str], flags: Flags) -> int:
    """Read the files, run the monitor over their events in time order, and print its alerts and a summary."""
    check_outputs(
        [*inputs, flags.detection.names, flags.detection.groups_file],
        (flags.output.alerts, REPLAYED_ALERTS),
        (flags.output.windows, WINDOWS),
        (flags.page.report, REPORT),
        force=flags.replacing.force,
    )
    if archive := flags.archiving.archive:
        _prepare_archive(archive, inputs)
    Network(flags.detection)  # refuses a bad file of names or groups before the events are read
    with contextlib.ExitStack() as stack:
        path = flags.going_live.state
        store = stack.enter_context(contextlib.closing(StateDirectory(path))) if path else None
        if store and store.load() and not flags.going_live.reset_state:
            raise UsageError(f"{path} holds a state already. Pass another --state, or --reset-state to set it aside")
        batches, flags, advised = read_advised(inputs, flags, summary := ReadSummary())
        expected = fingerprint(flags.detection, **columns_of(flags.source), network=flags.output.network)
        shard = Shard(flags.detection, expected, {})
        if flags.advice.auto:
            shard.progress.advised = for_live(advised, is_season_given="season" in flags.given.keys() - advised.keys())
        if archive:
            writing.check_fit(archive, flags.output.network, expected)
            shard.keep_contents()
        monitored = shard.watch(flags.output.network)
        monitored.is_report = True
        monitored.network.note_lost_rows(summary.lost)
        outcomes = monitored.network.replay_for_live(batches) if store else monitored.network.replay(batches)
        outcomes = monitored.record(outcomes, flags.ruling.rules)
        if archive:
            writer = Writer(archive, flags.output.network, flags.archiving.retention_seconds)
            outcomes = writer.passing_on(outcomes, monitored.network, expected)
        judged = present(outcomes, monitored, flags, summary, inputs)
        if archive:
            repeated = f", which had {writer.repeated:,} of these windows already" * bool(writer.repeated)
            say(f"Archive:   {archive}{repeated}")
        if store:
            _save(shard, monitored, store)
    return 0 if judged or store else 2


def _prepare_archive(archive: Path, inputs: Sequence[str]) -> None:
    if any(Path(each).resolve() in (archive.resolve(), *archive.resolve().parents) for each in inputs):
        raise UsageError(f"{archive} is among the inputs. Pass another --archive, or --archive '' to write none")
    writing.prepare(archive)


def _save(shard: Shard, monitored: MonitoredNetwork, store: StateDirectory) -> None:
    """Save a replay's state. Its incidents are history, and page only if the live stream shows that they go on."""
    for entry in monitored.incident_history.by_incident.values():
        monitored.update(replace(entry, historical=True))
    if store.load():
        say(f"The old state is in {store.set_aside()}")
    changes = shard.changes()
    store.save(changes.put, changes.delete)
    say(f"To go on from here, pass --state {shlex.quote(str(store.path))} and the same flags to edgetide run")


def present(
    outcomes: Iterable[Outcome], monitored: MonitoredNetwork, flags: Flags, summary: ReadSummary, inputs: Sequence[str]
) -> int:
    """Write the records, and print the alerts, a summary and any report. Returns the number of judged windows."""
    network, counts, pages = monitored.network, Counter[str](), Pages()
    with contextlib.ExitStack() as stack:
        alerts, windows = open_output(flags.output.alerts, stack), open_output(flags.output.windows, stack)
        for outcome in outcomes:
            record = outcome.window
            counts.update({record.state: 1, "loops": record.self_loops, "dropped": len(record.baseline_dropped)})
            counts["successions"] += len(record.successions)
            network.left_out.update(record.over_limit)
            if windows:
                windows.write(record.to_json() + b"\n")
            if alerts:
                alerts.writelines(alert.to_json() + b"\n" for alert in outcome.alerts)
            for alert in outcome.alerts:
                _print_alert(alert, pages.is_page(alert))
    judged, totals, warnings = _judged(counts), _totals(counts, pages, network, summary), _warnings(network)
    say()
    for title, text in totals.items():
        say(f"{title + ':':<11}{text}")
    say_warnings(warnings)
    if not judged:
        say(nothing_judged(network.settings))
    if flags.page.report:
        origin = Origin(
            inputs=["standard input" if each == "-" else each for each in inputs],
            facts={"Read as": "; ".join(summary.layouts), "Settings": _settings(flags), **totals},
            warnings=[*summary.warnings(), *warnings],
            incident_count=pages.count("anomaly") + pages.count("no_data") + pages.held,
        )
        write_report(flags.page.report, report_view(monitored, origin))
    return judged


def _print_alert(alert: Alert, is_page: bool) -> None:
    """Print an alert without disturbing the progress bar. A page that names several vertices lists them too."""
    status = "PAGE" if is_page else "held" if alert.held_by and alert.status == "firing" else alert.status
    what = "+".join(alert.channels) or "no data"
    with tqdm.external_write_mode():
        say(f"{alert.window_start}  {status:<8}  {what}: {alert.summary}")
        if status == "held":
            say(f"{'':37}by the rule: {alert.held_by}")
        if is_page and alert.labels:
            say(f"{'':37}labels: {', '.join(f'{name}={value}' for name, value in alert.labels.items())}")
        if is_page and len(alert.vertices) > 1:
            say(f"{'':37}vertices: {', '.join(vertex.name or vertex.id for vertex in alert.vertices)}")


def _judged(counts: Counter[str]) -> int:
    return counts["normal"] + counts["anomalous"]


def _totals(counts: Counter[str], pages: Pages, network: Network, summary: ReadSummary) -> dict[str, str]:
    """Return the totals of a replay by their titles, for the terminal and the report alike."""
    settings, chance = network.settings, network.settings.threshold * _judged(counts)
    by_state = ", ".join(f"{counts[state]:,} {state.replace('_', ' ')}" for state in STATES)
    held = f", {pages.held:,} held by rules" * bool(pages.held)
    incidents = f"{pages.count('anomaly'):,} anomaly, {pages.count('no_data'):,} no data{held}"
    totals = {
        "Events": f"{summary.describe()}, {counts['loops']:,} self-loops dropped",
        "Windows": f"{sum(counts[state] for state in STATES):,} of {settings.window}: {by_state}",
        "Incidents": f"{incidents}; chance alone would give about {chance:.2g}",
    }
    if counts["dropped"]:
        totals["Baseline"] = f"{counts['dropped']:,} transitions failed the stationarity check and were dropped"
    if counts["successions"]:
        totals["New ids"] = f"{counts['successions']:,} took the place of a vertex that left; --windows lists them"
    return totals


def _warnings(network: Network) -> list[str]:
    left_out = (+network.left_out).items()
    over = [f"{count:,} events or edges were left out; raise {flag_of(limit)}" for limit, count in left_out]
    return [*over, *id_warnings(network.facts.ids)]


def _settings(flags: Flags) -> str:
    """Return the settings of detection that were given or chosen. A --link is left out, since it may hold a login."""
    shown = type(flags.detection).model_fields.keys() - {"link"}
    return as_flags({name: value for name, value in flags.given.items() if name in shown}) or "the defaults"
