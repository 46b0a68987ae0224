"""The paper's tests from Python, on a data frame of events, on adjacency matrices or on networkx graphs."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.files.reader import read_frame
from edgetide.connectors.files.tables import as_table
from edgetide.core.errors import InputWarning, UsageError
from edgetide.monitor.api.analysis_result import AnalysisResult
from edgetide.monitor.api.keywords import configured
from edgetide.monitor.api.snapshots import from_graphs, from_matrices, is_graph
from edgetide.monitor.configuration import Configuration
from edgetide.monitor.offline.advice import mended
from edgetide.monitor.offline.advice.options import AutoSettings
from edgetide.monitor.offline.analysis import AnalysisSettings, Snapshots, run_analysis
from edgetide.monitor.offline.ranges import chosen_snapshots, parse_ranges
from edgetide.monitor.page.analysis_view import Origin
from edgetide.monitor.settings import Settings, WindowSettings
from edgetide.monitor.stream.watermark import sorted_by_time

Chosen = str | int | Iterable[str] | Iterable[int]  # ranges of time for events, and otherwise numbers of transitions
Input = tuple[tuple[Snapshots, list[int], list[int]], Origin]


@dataclass(frozen=True, kw_only=True)
class _Parts(Configuration):
    source: InputOptions
    windows: WindowSettings
    advice: AutoSettings
    analysis: AnalysisSettings


def analyze(
    snapshots: Any,
    baseline: Chosen,
    targets: Chosen,
    settings: AnalysisSettings | Settings | None = None,
    ids: Sequence[str] | None = None,
    **keywords: Any,
) -> AnalysisResult:
    """Run the paper's tests on each target transition, against a baseline of transitions that are known to be normal.

    `snapshots` is one of these:

        a frame of events           `baseline` and `targets` are ranges of time, "FROM..TO", or lists of them
        a list of networkx graphs   they are numbers of transitions; t leads from snapshot t - 1 to snapshot t
        a list of square matrices   likewise; each entry that is not zero is an edge, and `ids` names the rows

    The keywords are the settings of `edgetide analyze --help` with underscores, and they override `settings`:

        window                      for a frame, as text such as "10m" or "1mo", or as a timedelta
        time, src, dst              a frame's columns; those that are not named are found as in a file
        dim, communities, level     the dimension, the number of communities and the significance level
        groups                      a dictionary that gives the group of each vertex
        separately                  True embeds each target with the baseline alone

    A bad setting or unusable input raises UsageError. Rows that are left out and a baseline with a trend give an
    InputWarning.

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> matrices = [rng.random((60, 60)) < (0.3 if t == 21 else 0.05) for t in range(22)]
    >>> analyze(matrices, baseline=range(1, 21), targets=[21], dim=2).targets[0].p_value["formation"] < 0.05
    True
    """
    parts = configured(_Parts, "analyze", settings, keywords)
    is_frame = isinstance(snapshots, Mapping) or hasattr(snapshots, "columns")
    usual, tested = (
        list(each) if isinstance(each, Iterable) and not isinstance(each, str) else [each]
        for each in (baseline, targets)
    )
    if not all(isinstance(each, str if is_frame else Integral) for each in (*usual, *tested)):
        raise UsageError(
            "a frame of events takes ranges of time, such as baseline='2024-01-01..2024-03-01', "
            "and a list of graphs or matrices takes numbers of transitions, such as baseline=range(1, 21)"
        )
    if is_frame:
        chosen, origin = _from_frame(snapshots, usual, tested, ids, parts)
    else:
        chosen, origin = _from_list(snapshots, usual, tested, ids, parts)
    run = run_analysis(*chosen, parts.analysis)
    for note in run.record.warnings:
        warnings.warn(note, InputWarning, stacklevel=2)
    return AnalysisResult._of(run, origin, parts.windows.timezone if is_frame else None)


def _from_frame(events: Any, baseline: list[Any], targets: list[Any], ids: object, parts: _Parts) -> Input:
    if ids is not None:
        raise UsageError("ids: a frame has its own ids, and only matrices need them. Leave it out")
    windows, options, summary, mends = parts.windows, parts.source, ReadSummary(), dict[str, Any]()
    ranges = parse_ranges(baseline, windows, "baseline"), parse_ranges(targets, windows, "targets")
    table = as_table(events)
    if parts.advice.auto:
        sample, mends = mended(lambda tried, found: read_frame(table, tried, windows.zone, found), options, windows)
        options = sample.options
    for name, each in mends.items():
        warnings.warn(f"chose {name}={each.value!r}. {each.reason}", InputWarning, stacklevel=3)
    batches = sorted_by_time(read_frame(table, options, windows.zone, summary), windows.length.seconds, summary)
    shown = {"baseline": baseline, "targets": targets} | {name: each.value for name, each in mends.items()}
    shown |= {**parts.given, "window": windows.window, "timezone": windows.timezone}
    return chosen_snapshots(batches, *ranges, windows, summary), Origin(f"a frame of {len(table):,} rows", shown)


def _from_list(given: Any, baseline: list[Any], targets: list[Any], ids: Sequence[str] | None, parts: _Parts) -> Input:
    if is_graph(given) or isinstance(given, str | os.PathLike) or not isinstance(given, Iterable):
        raise UsageError(
            f"analyze cannot read a {type(given).__name__}. Pass a data frame of events, or a list that has a networkx "
            "graph or a matrix for each window"
        )
    if len(items := list(given)) < 2:
        raise UsageError("a transition takes two snapshots. Pass a list that has a graph or a matrix for each window")
    if not all(0 < t < len(items) for t in (*baseline, *targets)):
        raise UsageError(f"transitions are numbered from 1 to {len(items) - 1}, by their later snapshot")
    used = {name: value for name, value in parts.given.items() if name in (*AnalysisSettings.model_fields, "directed")}
    if unused := sorted(parts.given.keys() - used.keys() - {"auto"}):
        warnings.warn(f"only a frame of events has use for {', '.join(unused)}", InputWarning, stacklevel=3)
    if not all(map(is_graph, items)):
        snapshots, kind = from_matrices(items, ids, parts.windows.directed), "matrices"
    elif ids is None:
        snapshots, kind = from_graphs(items, parts.windows.directed if "directed" in used else None), "graphs"
    else:
        raise UsageError("ids: graphs have their own ids, and only matrices need them. Leave it out")
    origin = Origin(f"{len(items):,} {kind}", used | {"directed": snapshots.directed})
    return (snapshots, list(map(int, baseline)), list(map(int, targets))), origin
