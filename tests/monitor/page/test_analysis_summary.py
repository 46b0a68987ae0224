"""The headline of a target in which only the paper's merge test rejected."""

import numpy as np
import pyarrow as pa
import pytest

from edgetide.core.graph.edges import no_edges, pack
from edgetide.core.graph.transition import Transition
from edgetide.monitor.page.analysis_summary import merge_summary
from edgetide.monitor.stream.vertices import Directory

IDS, LEFT, RIGHT = [f"v{k}" for k in range(40)], np.arange(20), np.arange(20, 40)
USUAL = pack(np.r_[LEFT[:-1], RIGHT[:-1], 1, 2], np.r_[LEFT[1:], RIGHT[1:], 25, 26])


@pytest.mark.parametrize(
    ("extra", "headline"),
    [
        (pack(np.full(20, 7), RIGHT), "v7 formed 22 new edges; about 2 is usual"),
        (
            pack(LEFT, RIGHT),
            "Groups c1 and c2 drew together in the embedding, with 22 new edges between them; about 2 is usual",
        ),
    ],
    ids=["one vertex scans", "the groups mix"],
)
def test_a_merge_is_headlined_only_if_it_is_not_one_vertexs_scan(extra, headline):
    layers = [Transition.between(no_edges(), np.sort(edges)) for edges in [USUAL] * 8 + [np.r_[USUAL, extra]]]
    directory = Directory(pa.array(IDS), False, {})
    assert merge_summary([(0, 1)], np.arange(40) // 20, ["c1", "c2"], layers, directory) == headline
