"""The sentence with which an analysis opens."""

import re

import numpy as np
import pytest

from edgetide.monitor import analyze

GROUP = np.arange(90) // 30
CLASSES = {str(k): "ABC"[group] for k, group in enumerate(GROUP)}


def analysed(change, **settings):
    """Three classes keep to themselves, until `change` sets the chances of the edges in the last window."""
    rng, usual = np.random.default_rng(0), np.where(GROUP[:, None] == GROUP, 0.3, 0.01)
    change(changed := usual.copy())
    matrices = [np.triu(rng.random((90, 90)) < chance, 1) for chance in [usual] * 21 + [changed]]
    return analyze(matrices, range(1, 21), [21], dim=3, **{"groups": CLASSES} | settings), matrices


def test_a_merge_is_told_with_its_own_p_value_and_its_edges():
    result, matrices = analysed(lambda chance: chance[:30, 30:60].fill(0.3))
    found = re.search(r"A and B merged \(merge test, adjusted p = (.+?)\), with (\d+) edges", result._repr_html_())
    (test,) = [each for each in result.targets[0].communities if (each.kind, each.communities) == ("merge", ["A", "B"])]
    assert float(found[1]) == pytest.approx(test.adjusted_p_value, rel=0.05)
    assert int(found[2]) == matrices[-1][:30, 30:60].sum()


@pytest.mark.parametrize(
    ("change", "told"),
    [(lambda chance: chance[7, 30:].fill(1), r"(most at|vertex) 7\b"), (lambda chance: chance[:60].fill(0), "changed")],
    ids=["one vertex scans", "two classes go home"],
)
def test_only_mixing_is_called_a_merge(change, told):
    result, _ = analysed(change)
    assert re.search(told, result.summary)
    assert "merged (" not in result._repr_html_()


def test_a_quiet_target_is_told_as_such():
    assert analysed(lambda chance: None)[0].summary.startswith("No target stands out at the level 0.05.")


def test_groups_name_the_communities_when_their_number_is_given():
    result, _ = analysed(lambda chance: None, groups={"0": "x", "30": "x", "60": "a"}, communities=3)
    assert list(result.communities) == ["a", "x", "x (2)"]
    assert set(result.communities["a"]) == set(map(str, range(60, 90)))
