"""The table of pairs, against a dictionary."""

import numpy as np

from edgetide.core.graph import pair_table
from edgetide.core.graph.edges import pack
from edgetide.core.graph.pair_table import PairTable


def test_a_pair_table_agrees_with_a_dictionary_and_keeps_the_frequent_pairs_when_full(monkeypatch):
    monkeypatch.setattr(pair_table, "MAX_PAIRS", 400)
    rng, table, plain, frequent = np.random.default_rng(0), PairTable.of(1), {}, pack(np.zeros(5, int), np.arange(1, 6))
    for t in range(40):
        edges = np.union1d(frequent, pack(*rng.integers(20 if t < 20 else 1000, size=(2, 60))))
        with table.editing(edges, priority=np.ones(len(edges))) as rows:
            rows += 1
        plain |= {key: plain.get(key, 0) + 1 for key in edges.tolist()}
        if t < 20:
            assert dict(zip(table.keys.tolist(), table.rows[:, 0].tolist(), strict=True)) == plain
    assert len(table.keys) <= 400
    assert table.look_up(frequent)[:, 0].tolist() == [40] * 5
