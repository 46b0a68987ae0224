"""The paper's tests from Python, on a data frame of events or on adjacency matrices."""

import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
from scipy import sparse

from edgetide.connectors.events.id_advice import id_warnings
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.files.reader import read_frame
from edgetide.connectors.files.tables import as_table
from edgetide.core.errors import InputWarning, UsageError
from edgetide.core.graph.arrays import Floats
from edgetide.core.graph.edges import Edges, as_nodes, distinct, pack
from edgetide.monitor.api.tables import analysis_table
from edgetide.monitor.offline.advice import mended
from edgetide.monitor.offline.analysis import Analysis, AnalysisRun, AnalysisSettings, Snapshots, run_analysis
from edgetide.monitor.offline.ranges import chosen_snapshots, parse_ranges
from edgetide.monitor.outputs import save_report
from edgetide.monitor.page.analysis_view import analysis_view
from edgetide.monitor.page.render import in_frame, render
from edgetide.monitor.settings import Settings, WindowSettings
from edgetide.monitor.stream.watermark import sorted_by_time

Chosen = str | Iterable[str] | Iterable[int]  # ranges of time for events, and numbers of transitions for matrices


class AnalysisResult(Analysis, frozen=True, kw_only=True, dict=True):
    """The record of an analysis, with its embedding and its tables. A notebook shows it as the report."""

    @classmethod
    def of(cls, run: AnalysisRun, windows: WindowSettings) -> "AnalysisResult":
        result = cls(**msgspec.structs.asdict(run.record))
        vars(result).update(run=run, windows=windows)  # beside the fields, so that the record stays as it is
        return result

    @property
    def transitions(self) -> list[str]:
        """The name of each transition of the embedding: those of the baseline, and then the targets."""
        return list(map(self._run.snapshots.label, (*self._run.baseline, *self._run.targets)))

    def embedding(self, channel: str) -> tuple[list[str], Floats]:
        """Return the ids, and their points as transitions x vertices x dimensions."""
        right = self._run.tests.study.right
        if channel not in right:
            raise UsageError(f"there is no embedding of {channel!r}. Pass {' or '.join(map(repr, right))}")
        return list(self._run.snapshots.ids), right[channel].copy()

    def table(self, name: str) -> pa.Table:
        """Return the `targets`, the flagged `vertices`, or the tests of `communities`, as an Arrow table."""
        return analysis_table(self, name, vars(self)["windows"].timezone if self._run.snapshots.calendar else None)

    def save_report(self, path: str | os.PathLike[str], force: bool = False) -> None:
        """Write the report. It replaces only an earlier report, unless `force` is set."""
        save_report(Path(path), self._report(), force)

    def __repr__(self) -> str:
        return f"<Analysis: {self.baseline.transitions:,} baseline transitions, {len(self.targets):,} targets>"

    def _repr_html_(self) -> str:
        return in_frame(self._report())

    @property
    def _run(self) -> AnalysisRun:
        run: AnalysisRun = vars(self)["run"]
        return run

    def _report(self) -> str:
        return render(analysis_view(self._run, vars(self)["windows"]))


def analyze(
    snapshots: Any,
    baseline: Chosen,
    targets: Chosen,
    settings: AnalysisSettings | Settings | None = None,
    ids: Sequence[str] | None = None,
    directed: bool = False,
    auto: bool = True,
    **more: Any,
) -> AnalysisResult:
    """Run the paper's tests on a frame of events, or on a sequence of square numpy or scipy.sparse matrices.

    For a frame, `baseline` and `targets` are ranges FROM..TO, or lists of them. In a matrix every non-zero entry is an
    edge, and they list transitions by number: transition t leads from snapshot t - 1 to snapshot t. `more` takes any
    setting of the command, such as `window`, `dim` or `src`. With `auto`, advice mends the reading of a frame.
    """
    given = {name: getattr(settings, name) for name in settings.model_fields_set} if settings else {}
    given |= more | ({"directed": True} if directed else {})
    kinds = AnalysisSettings, WindowSettings, InputOptions
    if unknown := [name for name in more if not any(name in kind.model_fields for kind in kinds)]:
        raise UsageError(f"analyze has no setting {unknown[0]!r}. It takes those of `edgetide analyze --help`")
    tests, windows = AnalysisSettings(**_own(given, AnalysisSettings)), WindowSettings(**_own(given, WindowSettings))
    usual, tested = ([each] if isinstance(each, str) else list(each) for each in (baseline, targets))
    is_frame = isinstance(snapshots, dict) or hasattr(snapshots, "columns")
    if any(isinstance(each, str) != is_frame for each in (*usual, *tested)):
        raise UsageError(
            "a frame of events takes ranges of time, such as baseline='2024-01-01..2024-03-01', "
            "and a list of matrices takes numbers of transitions, such as baseline=range(1, 21)"
        )
    if is_frame:
        options = InputOptions(**_own(given, InputOptions))
        chosen = _from_frame(snapshots, usual, tested, options, windows, auto)
    else:
        chosen = _from_matrices(snapshots, usual, tested, ids, windows.directed)
    return AnalysisResult.of(run_analysis(*chosen, tests), windows)


def _own(given: dict[str, Any], kind: type[AnalysisSettings | WindowSettings | InputOptions]) -> dict[str, Any]:
    return {name: value for name, value in given.items() if name in kind.model_fields}


def _from_frame(
    events: Any, baseline: list[Any], targets: list[Any], options: InputOptions, windows: WindowSettings, auto: bool
) -> tuple[Snapshots, list[int], list[int]]:
    ranges, summary = (
        (parse_ranges(baseline, windows, "baseline"), parse_ranges(targets, windows, "targets")),
        ReadSummary(),
    )
    table, notes = as_table(events), list[str]()
    if auto:
        sample, mends = mended(lambda tried, found: read_frame(table, tried, windows.zone, found), options, windows)
        options, notes = sample.options, [f"chose {name}={each.value!r}. {each.reason}" for name, each in mends.items()]
    batches = sorted_by_time(read_frame(table, options, windows.zone, summary), windows.length.seconds, summary)
    chosen = chosen_snapshots(batches, *ranges, windows)
    for note in (*notes, *summary.warnings(), *id_warnings(pa.array(chosen[0].ids, pa.string()))):
        warnings.warn(note, InputWarning, stacklevel=3)
    return chosen


def _from_matrices(
    snapshots: Sequence[Any], baseline: list[Any], targets: list[Any], ids: Sequence[str] | None, directed: bool
) -> tuple[Snapshots, list[int], list[int]]:
    matrices = [sparse.coo_array(matrix) for matrix in snapshots]
    size = len(ids) if ids is not None else matrices[0].shape[0] if matrices else 0
    if any(matrix.shape != (size, size) or np.isnan(matrix.data).any() for matrix in matrices):
        raise UsageError(f"every snapshot must be a {size} x {size} matrix without NaN, with a row for each id")
    if not all(0 < t < len(matrices) for t in (*baseline, *targets)):
        raise UsageError(f"transitions are numbered from 1 to {len(matrices) - 1}, by their later snapshot")
    edges = {t: _edges(matrix, directed) for t, matrix in enumerate(matrices)}
    names = list(map(str, range(size) if ids is None else ids))
    return Snapshots(edges=edges, ids=names, directed=directed), baseline, targets


def _edges(matrix: Any, directed: bool) -> Edges:
    """Return the distinct edges of a sparse matrix, leaving out its diagonal."""
    kept = (matrix.data != 0) & (matrix.row != matrix.col)
    return distinct(pack(*as_nodes(matrix.row[kept], matrix.col[kept], directed)))
