"""The paper's tests on adjacency matrices."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from edgetide.core.errors import UsageError
from edgetide.core.graph.edges import Edges, as_nodes, distinct, pack
from edgetide.monitor.offline.analysis import Analysis, AnalysisSettings, Snapshots, run_analysis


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
