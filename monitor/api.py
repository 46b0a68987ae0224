"""The Python API: feed columns of events and get records, or run the paper's tests on matrices."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike
from scipy import sparse

from edgetide.connectors.events.conversion import decode
from edgetide.connectors.events.fields import Fields
from edgetide.connectors.events.formats.generic import GENERIC
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import REASONS, Column, Problem, Rows, plain_column
from edgetide.connectors.text.json_lines import column_of
from edgetide.core.edges import Edges, as_nodes, distinct, pack
from edgetide.core.errors import UsageError
from edgetide.monitor.alerts.outcome import Outcome
from edgetide.monitor.network import DEFAULT_NETWORK, Network
from edgetide.monitor.offline.analysis import Analysis, AnalysisSettings, Snapshots, run_analysis
from edgetide.monitor.records import Alert, WindowRecord
from edgetide.monitor.settings import Settings


@dataclass(frozen=True)
class Records:
    """The records that one call produced: one for each window that closed, and the alerts of those windows."""

    windows: list[WindowRecord]
    alerts: list[Alert]


class Monitor:
    """One network, fed as a stream: events come roughly in time order, and late ones are counted and left out.

    >>> monitor = Monitor(Settings(window="1m"))
    >>> monitor.feed(time=[0, 30, 70], src=["a", "b", "a"], dst=["b", "c", "c"]).windows
    []
    >>> [(window.state, window.edges) for window in monitor.finish().windows]
    [('warming_up', 2), ('warming_up', 1)]
    """

    def __init__(self, settings: Settings | None = None, network: str = DEFAULT_NETWORK) -> None:
        self._network = Network(settings or Settings(), network)

    @property
    def left_out(self) -> dict[str, int]:
        """The number of events left out, by reason: `late`, `stray_time`, or the name of the limit they exceeded."""
        return dict(+self._network.left_out)

    def feed(self, time: ArrayLike, src: ArrayLike, dst: ArrayLike, weight: ArrayLike | None = None) -> Records:
        """Add events, and return the records of the windows that they close.

        A bad row raises UsageError, and then none of the events is added.
        """
        given = {"time": time, "src": src, "dst": dst} | ({} if weight is None else {"weight": weight})
        columns = {role: _column(role, values) for role, values in given.items()}
        if len(lengths := {len(column) for column in columns.values()}) > 1:
            raise UsageError(f"the columns have different lengths, {sorted(lengths)}. Give one value for each event")
        rows = Rows(Fields(GENERIC, tuple((role, (role,)) for role in columns)), columns, np.arange(lengths.pop()))
        problems: list[Problem] = []
        options = InputOptions(weight=None if weight is None else "weight")
        events = decode([rows], options, self._network.settings.zone, problems).events
        if problems:
            row, reason = min(problems)
            raise UsageError(f"row {row} {REASONS[reason].split(';')[0]}. Mend or drop it, and feed the batch again")
        return _records(self._network.feed_and_advance(events))

    def wait(self, seconds: float) -> Records:
        """Tell the monitor that no event came for this many seconds, so that an idle stream still closes windows."""
        return _records(self._network.advance((), seconds))

    def finish(self) -> Records:
        """Close the windows that are still open, and return their records. Call this when the input has ended."""
        return _records(self._network.finish())


def analyze(
    snapshots: Sequence[Any],
    baseline: Iterable[int],
    targets: Iterable[int],
    settings: AnalysisSettings | None = None,
    ids: Sequence[str] | None = None,
    directed: bool = False,
) -> Analysis:
    """Run the paper's tests on square numpy or scipy.sparse matrices, in which every non-zero entry is an edge.

    Transition t leads from snapshot t - 1 to snapshot t. `baseline` and `targets` list transitions by that number.
    """
    matrices = [sparse.coo_array(matrix) for matrix in snapshots]
    size = len(ids) if ids is not None else matrices[0].shape[0] if matrices else 0
    if any(matrix.shape != (size, size) or np.isnan(matrix.data).any() for matrix in matrices):
        raise UsageError(f"every snapshot must be a {size} x {size} matrix without NaN, with a row for each id")
    baseline, targets = list(baseline), list(targets)
    if not all(0 < t < len(matrices) for t in (*baseline, *targets)):
        raise UsageError(f"transitions are numbered from 1 to {len(matrices) - 1}, by their later snapshot")
    edges = {t: _edges(matrix, directed) for t, matrix in enumerate(matrices)}
    names = list(map(str, range(size) if ids is None else ids))
    return run_analysis(
        Snapshots(edges=edges, labels={t: str(t) for t in edges}, ids=names, directed=directed),
        baseline,
        targets,
        settings or AnalysisSettings(),
    )


def _edges(matrix: Any, directed: bool) -> Edges:
    """Return the distinct edges of a sparse matrix, leaving out its diagonal."""
    kept = (matrix.data != 0) & (matrix.row != matrix.col)
    return distinct(pack(*as_nodes(matrix.row[kept], matrix.col[kept], directed)))


def _column(role: str, values: Any) -> Column:
    """Convert a sequence or an array to a column like those read from files, so that the same checks apply to it."""
    if isinstance(values, str | bytes) or not hasattr(values, "__len__"):
        raise UsageError(f"{role} must be a sequence or an array, with one value for each event")
    if isinstance(values, np.ndarray) and values.dtype.kind == "M":
        values = values.astype("datetime64[us]")
    nan_is_null = None if role == "time" else True  # a NaN id is a missing one; a NaN time is refused as a bad time
    try:
        column = values if isinstance(values, pa.Array | pa.ChunkedArray) else pa.array(values, from_pandas=nan_is_null)
    except (pa.ArrowInvalid, pa.ArrowTypeError, OverflowError):
        return column_of(list(values))
    return plain_column(column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column)


def _records(outcomes: Iterable[Outcome]) -> Records:
    closed = list(outcomes)
    return Records([each.window for each in closed], [alert for each in closed for alert in each.alerts])
