"""`analyze`, from matrices and from files, and the paper's studies on public data."""

import json
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

from edgetide.connectors.text.writer import as_json_lines
from edgetide.monitor import AnalysisSettings, UsageError, analyze
from tests import plain
from tests.streams import START, events_of, read_lines, simulate, watch

DOCS = Path(__file__).parents[3] / "docs"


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


def test_the_school_study(data, analysis, monkeypatch, tmp_path):
    classes = dict(
        line.split()[:2] for line in (data / "primaryschool/primaryschool_metadata.txt").read_text().splitlines()
    )
    (documented,) = [line for line in (DOCS / "paper.md").read_text().splitlines() if "analyze primaryschool" in line]
    monkeypatch.chdir(tmp_path)
    Path("primaryschool_metadata.txt").symlink_to(data / "primaryschool/primaryschool_metadata.txt")
    result = analysis(data / "primaryschool/primaryschool.csv.gz", *documented.split()[3:])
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
    assert list(named) == list(named.values())
    assert re.search(r"1970-01-01 1[23]:.0: \d[AB] and \d[AB] merged", analysis.printed.split("The network test")[0])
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
    assert re.search(r"April 2020: dissolution changed \(network test, p = 0.020\).* 752 lost edges", analysis.printed)
    assert result["baseline"]["trend"] is None


def test_a_baseline_that_grows_is_warned_of(analysis, tmp_path):
    rng = np.random.default_rng(0)
    rows = [f"2023-{m:02}-05,a{i},a{j}\n" for m in range(1, 13) for i, j in rng.integers(60, size=(40 + 15 * m, 2))]
    (tmp_path / "e.csv").write_text("ts,src,dst\n" + "".join(rows))
    result = analysis(tmp_path / "e.csv", "--window", "1mo", "--baseline", "..2023-12", "--target", "2023-12..")
    assert result["baseline"]["trend"]["last_edges"] > 2 * result["baseline"]["trend"]["first_edges"]
    assert f"warning: {result['warnings'][0]}" in analysis.printed
    assert "has a trend" in result["warnings"][0]
    assert "February 2023 to November 2023" in analysis.printed


def test_a_window_that_lost_its_rows_is_left_out_and_named(analysis, tmp_path):
    rng = np.random.default_rng(0)
    rows = [
        f"{'broken' if hour == 12 and 20 < k < 180 else START + 3600 * hour + k},a{i},a{j}\n"
        for hour in range(16)
        for k, (i, j) in enumerate(rng.integers(40, size=(200, 2)))
    ]
    (tmp_path / "e.csv").write_text("ts,src,dst\n" + "".join(rows))
    result = analysis(tmp_path / "e.csv", "--baseline", hours(0, 11), "--target", hours(11, 16))
    assert [each["window_start"][11:13] for each in result["targets"]] == ["11", "14", "15"]
    assert "159 rows left out" in result["warnings"][0]
    assert "window of 2024-01-01T12:00:00+00:00" in result["warnings"][1]
    assert analysis.printed.count("159 rows left out") == analysis.printed.count("too many rows") == 1


@pytest.fixture(scope="module")
def scanned():
    events = simulate(24, {22: "scan"})[0]
    return events, pd.DataFrame({"ts": events.time, "src": events.src, "dst": events.dst}).sample(
        frac=1, random_state=0
    )


def test_a_frame_gives_the_record_of_the_command(scanned, analysis, tmp_path):
    events, frame = scanned
    (tmp_path / "e.jsonl").write_bytes(as_json_lines(events))
    (tmp_path / "groups.csv").write_text("".join(f"v{k},g{k % 3}\n" for k in range(90)))
    ranges = "--baseline", hours(0, 10), "--baseline", hours(10, 20), "--target", hours(21, 23)
    record = analysis(tmp_path / "e.jsonl", *ranges, "--dim", 3, "--groups", tmp_path / "groups.csv")
    settings = AnalysisSettings(dim=3, groups={f"v{k}": f"g{k % 3}" for k in range(90)})
    result = analyze(
        frame, baseline=[hours(0, 10), hours(10, 20)], targets=hours(21, 23), window="1h", settings=settings
    )
    assert result.to_dict().keys() == record.keys()
    assert result.communities == record["communities"]
    assert [each.p_value for each in result.targets] == [pytest.approx(each["p_value"]) for each in record["targets"]]


def test_the_result_has_the_embedding_behind_its_tables(scanned):
    result = analyze(scanned[1], hours(0, 20), hours(21, 23), dim=3)
    ids, points = result.embedding("formation")
    assert points.shape == (len(result.transitions), 90, 3) == (21, len(ids), 3)
    top = result.table("vertices").to_pandas().query("channel == 'formation'").sort_values("statistic").iloc[-1]
    own = points[:, ids.index(top.id)]
    assert top.statistic == pytest.approx(np.linalg.norm(own[:19] - own[20], axis=1).mean())
    assert result.table("targets")["channel"].to_pylist() == ["joint", "formation", "dissolution"] * 2
    assert {"shift", "split", "merge"} <= set(result.table("communities")["kind"].to_pylist())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda frame: analyze(frame, range(1, 20), [21]), "takes ranges of time"),
        (lambda frame: analyze(frame, "yesterday", hours(21, 23)), "baseline: "),
        (lambda frame: analyze(frame, hours(0, 20), hours(21, 23), windows="1h"), "no setting 'windows'"),
        (lambda frame: analyze(frame, hours(0, 20), hours(21, 23)).embedding("volume"), "Pass 'formation' or"),
        (lambda frame: analyze(frame, hours(0, 20), hours(21, 23)).table("alerts"), "Pass 'targets'"),
    ],
)
def test_a_wrong_call_says_what_to_pass(scanned, call, message):
    with pytest.raises(UsageError, match=message):
        call(scanned[1])
