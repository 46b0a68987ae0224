"""`analyze`, from matrices and from files, and the paper's studies on public data."""

import json
from collections import Counter

import numpy as np
import pytest
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

from edgetide.monitor import AnalysisSettings, UsageError, analyze
from tests import plain
from tests.streams import START, events_of, read_lines, watch


@pytest.fixture
def analysis(edgetide, tmp_path):
    def run(*words):
        run.printed = edgetide("analyze", *words, "--json", tmp_path / "out.json")
        return json.loads((tmp_path / "out.json").read_text())

    return run


def hours(first, last):
    return f"{START + 3600 * first}..{START + 3600 * last}"


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array, sparse.coo_matrix])
@pytest.mark.parametrize("sequence", ["transitions", "adjacency"])
def test_matrices_give_the_plain_p_values(kind, sequence):
    matrices = plain.snapshots(1)
    result = analyze(list(map(kind, matrices)), range(1, 9), range(9, 12), AnalysisSettings(dim=3, sequence=sequence))
    layers = plain.channels(matrices).values() if sequence == "transitions" else [matrices[1:]]
    statistic = plain.network([plain.uase(each, 3) for each in layers])
    expected = [float(plain.outcome(statistic, range(8), target)[1]) for target in range(8, 11)]
    assert [next(iter(target.p_value.values())) for target in result.targets] == pytest.approx(expected)


def test_live_window_records_carry_the_plain_statistics():
    matrices = plain.snapshots(2)
    rows = [(3600 * t, f"{i:02}", f"{j:02}") for t, m in enumerate(matrices) for i, j in np.argwhere(np.triu(m))]
    last = watch(events_of(rows), dim=3).windows[-1]
    for channel, layers in plain.channels(matrices).items():
        right, record = [plain.uase(layers, 3)], getattr(last, channel)
        statistic, p_value = plain.outcome(plain.network(right), range(10), 10)
        assert (record.statistic, record.p_value) == pytest.approx((statistic, float(p_value)), rel=1e-4)
        statistics, p_values = plain.outcome(plain.vertex(right), range(10), 10)
        assert (record.top_vertex, record.vertices_flagged) == (f"{statistics.argmax():02}", (p_values < 0.05).sum())


def test_refusals():
    matrices = plain.snapshots(1)
    for baseline, targets, message in [
        (range(1, 5), [9], "fewer than 7"),
        (range(1, 9), [8], "both"),
        ([0], [9], "from 1"),
    ]:
        with pytest.raises(UsageError, match=message):
            analyze(matrices, baseline, targets)


@pytest.mark.parametrize("kind", ["shift", "split", "merge", "reassignment"])
def test_simulated_community_anomalies_are_found(edgetide, analysis, tmp_path, kind):
    file = tmp_path / "blocks.csv"
    edgetide(
        "simulate",
        "--model",
        "blocks",
        "--blocks",
        3,
        "--vertices",
        240,
        "--duration",
        22,
        "--anomaly",
        f"{kind}@21",
        "--out",
        file,
    )
    result = analysis(file, "--baseline", hours(1, 21), "--target", hours(21, 22), "--dim", 9, "--partitions")
    assert list(map(len, result["communities"].values())) == pytest.approx([80] * 3, abs=3)
    assert len(result["targets"][0]["partition"]) == 3
    found = [each for each in result["targets"][0]["communities"] if each["kind"] == kind and each["p_value"] < 0.05]
    assert found
    if kind == "reassignment":
        assert set(read_lines(tmp_path / "blocks.truth.jsonl")[0]["vertices"][:5]) <= {each["vertex"] for each in found}


def test_a_failed_baseline_names_the_transition_at_fault(edgetide, analysis, tmp_path):
    scenario = "--model", "dot-product", "--vertices", 150, "--duration", 52, "--anomaly", "formation@10"
    edgetide("simulate", *scenario, "--out", tmp_path / "odd.csv")
    result = analysis(tmp_path / "odd.csv", "--baseline", hours(1, 51), "--target", hours(51, 52))
    assert not result["baseline"]["stationary"]
    assert "at fault: 2024-01-01T10:00:00+00:00" in analysis.printed


def test_the_school_study(data, analysis):
    classes = dict(
        line.split()[:2] for line in (data / "primaryschool/primaryschool_metadata.txt").read_text().splitlines()
    )
    teachers = [f"--ignore={vertex}" for vertex, name in classes.items() if name == "Teachers"]
    ranges = "--baseline", "86400..129600", "--baseline", "137400..172800", "--target", "0..86400"
    result = analysis(
        data / "primaryschool/primaryschool.csv.gz",
        *teachers,
        *ranges,
        "--window",
        "10m",
        "--dim",
        10,
        "--communities",
        10,
    )
    assert (result["baseline"]["transitions"], result["baseline"]["stationary"], len(result["targets"])) == (
        38,
        True,
        51,
    )
    found = {vertex: name for name, members in result["communities"].items() for vertex in members}
    assert adjusted_rand_score([classes[vertex] for vertex in found], list(found.values())) >= 0.95
    named = {
        name: Counter(map(classes.get, members)).most_common(1)[0][0] for name, members in result["communities"].items()
    }
    lunch = [target for target in result["targets"] if "12:00" <= target["window_start"][11:16] <= "14:00"]
    merges = Counter(
        "-".join(sorted(map(named.get, each["communities"])))
        for target in lunch
        for each in target["communities"]
        if each["kind"] == "merge" and each["p_value"] < 0.05
    )
    paper = {"1A-2B": 10, "1A-3A": 12, "2B-3A": 13, "3A-4B": 13, "3A-5B": 13}
    paper |= dict.fromkeys(["4B-5B", "1A-4B", "1A-5B", "2B-4B", "2B-5B"], 0)
    assert {pair: merges[pair] for pair in paper} == pytest.approx(paper, abs=1)


def test_flights_flag_april_2020_in_dissolution_and_nothing_else(data, analysis):
    ranges = "--baseline", "2017-02..2020-01", "--target", "2020-01..2021-01"
    result = analysis(data / "flights/us_flights_edges.csv.gz", *ranges, "--window", "1mo", "--dim", 8)
    flagged = [
        (t["window_start"][:7], channel) for t in result["targets"] for channel, p in t["p_value"].items() if p < 0.05
    ]
    assert (result["baseline"]["transitions"], flagged) == (35, [("2020-04", "dissolution")])
