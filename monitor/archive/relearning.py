"""Replaces a network by one that has learned from its archive with other settings, and goes on at the same event.

The old network's closed windows come from the archive, and its open windows come from its state. One new window may
contain some of both. When that window closes, the archive's writer leaves out the rows that it already has.
"""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from edgetide.connectors.events.input_options import DETAILS
from edgetide.core.errors import UsageError
from edgetide.monitor.archive import layout
from edgetide.monitor.archive.events import replayed
from edgetide.monitor.archive.handover import Handover
from edgetide.monitor.archive.reading import Archive
from edgetide.monitor.archive.writing import check_fit
from edgetide.monitor.detection.calibration import HISTORY
from edgetide.monitor.history.timeline import iso, seconds
from edgetide.monitor.network import Network
from edgetide.monitor.rules.controls import Controls, Period
from edgetide.monitor.settings import Settings
from edgetide.monitor.state.monitored import MonitoredNetwork
from edgetide.monitor.state.shard import Fingerprint


def relearned(
    old: MonitoredNetwork, settings: Settings, columns: Fingerprint, path: Path, after_window: Callable[[], None]
) -> MonitoredNetwork:
    """Return the network that takes the place of `old`, which must not be used again. Raises UsageError.

    `columns` says how the events to come are read, and `path` is the archive of all networks.
    """
    new = MonitoredNetwork(Network(settings, old.network.name))
    network, handover, unjudged = new.network, Handover(old, new), list[Period]()
    old.network.check_windows_fit(network.calendar)
    _keep_season(old.network, network)
    if (end := old.network.closed_until) is not None:
        archive, first_open = _archive_of(path, network.name, end), network.calendar.index(end)
        check_fit(path, network.name, columns)
        start = _first_start(archive, network, first_open)
        gaps, unjudged = _gaps(archive, start, end, open_from=network.calendar.start(first_open))
        network.set_controls(Controls(maintenance=[*archive.maintenance(start, end), *gaps]))
        options = archive.options.model_copy(update={role: None for role in DETAILS if not columns.get(role)})
        for outcome in new.record(replayed(archive, network, options, start, end)):
            handover.keep_baselines(now=seconds(outcome.window.window_end))
            after_window()
        if any(archive.description.columns.get(role) not in (None, columns.get(role)) for role in DETAILS):
            network.forget_details()
    handover.finish(network.calendar.index(end or 0))
    network.take_over_input(old.network)
    network.set_controls(replace(old.network.controls, maintenance=[*unjudged, *old.network.controls.maintenance]))
    return new


def _archive_of(path: Path, network: str, end: float) -> Archive:
    """Return a network's archive, which must reach the time `end`."""
    folder = layout.folder_of(path, network)
    parts = layout.parts_in(folder)[0] if folder.is_dir() else []
    if not parts or parts[0].start >= end:
        raise UsageError(f"{path} has no past window of the network {network}. Pass the --archive that has them")
    if parts[-1].end < end:
        raise UsageError(
            f"the archive of the network {network} ends at {iso(parts[-1].end)}, and its state at {iso(end)}. "
            "First run with the old settings and this --archive, until a window has closed"
        )
    return Archive.at(folder)


def _keep_season(old: Network, new: Network) -> None:
    """Start with the season that the old network had taken up, if the new one may and it is made of whole windows."""
    season, settings = old.learned.cycles.season, new.settings
    if season and settings.adopt_season:
        with contextlib.suppress(ValueError):
            if Settings(window=settings.window, season=season).season_windows > settings.season_windows:
                new.learned.cycles.season = season
                new.configure(settings)


def _first_start(archive: Archive, network: Network, first_open: int) -> float:
    """Return where to begin: as far back as the models remember, and with a whole window if the archive has one."""
    settings, calendar, oldest = network.settings, network.calendar, archive.period[0]
    first_whole = calendar.index(oldest) + (calendar.start(calendar.index(oldest)) < oldest)
    remembered = settings.warmup_windows + max(HISTORY, settings.long_memory)
    return calendar.start(min(max(first_whole, first_open - remembered), first_open))


def _gaps(archive: Archive, start: float, end: float, open_from: float) -> tuple[list[Period], list[Period]]:
    """Return the periods that the archive lacks, and the periods that keep the first open window from being judged.

    A window with a gap would look like a fall in traffic, so it is not judged. Nor is an open window that contains an
    outage, which has been reported already.
    """
    gaps, outages, reached = list[Period](), list[Period](), max(start, archive.period[0])
    for judged in archive.windows(start, end):
        if judged.start > reached:
            gaps.append(Period(id="relearn", start=reached, end=judged.start, note="The archive lacks this time"))
        if judged.start >= open_from and (judged.loss or judged.window.state == "no_data"):
            outages = [Period(id="relearn", start=judged.start, end=judged.end, note="The feed was incomplete")]
        reached = judged.end
    return gaps, [each for each in (*gaps, *outages) if each.end > open_from]
