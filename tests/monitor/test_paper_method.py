"""`--method paper`, where the paper's tests alone decide."""

import re

import numpy as np
import pytest

from edgetide.connectors.text.writer import as_json_lines
from edgetide.core.simulation import latent
from edgetide.monitor import Monitor, Settings, analyze
from tests.streams import fan_out, label, paper_events, read_lines, simulate, watch

GROUPS = {f"v{k}": f"g{k * 3 // 90}" for k in range(90)}


@pytest.fixture(scope="module")
def merging():
    return paper_events(latent.Blocks(90, 3, np.random.default_rng(0)), 44, {31: "merge"})[0]


@pytest.mark.parametrize("directed", [False, True])
def test_the_first_judged_window_has_the_results_of_analyze(merging, directed):
    run = watch(merging, method="paper", groups=GROUPS, directed=directed, record_flagged=1000)
    assert [window.state == "warming_up" for window in run.windows[30:32]] == [True, False]
    assert not any(window.baseline_dropped for window in run.windows[:32])
    frame = {"ts": merging.time, "src": merging.src, "dst": merging.dst}
    (target,) = analyze(frame, f"..{label(31)}", f"{label(31)}..{label(32)}", groups=GROUPS, directed=directed).targets
    record = run.windows[31]
    for channel, p_value in target.p_value.items():
        live = getattr(record, channel)
        assert (live.statistic, live.p_value) == pytest.approx((target.statistic[channel], p_value), rel=1e-4)
    assert [(each.id, each.channel) for each in record.flagged.vertices] == [(v.id, v.channel) for v in target.vertices]
    tests = {(each.kind, each.vertex, *each.communities): each.p_value for each in target.communities}
    flagged = {(each.kind, each.vertex, *each.communities): each.p_value for each in record.flagged.communities}
    assert flagged == pytest.approx({test: p_value for test, p_value in tests.items() if p_value < 0.05})


def test_a_page_names_only_what_the_papers_tests_flag(merging):
    run = watch(merging, method="paper", groups=GROUPS, record_flagged=1000)
    page, flagged = run.pages()[31], run.windows[31].flagged.vertices
    assert page.communities[0].kind == "merge"
    assert {each.id for each in page.vertices} <= {each.id for each in flagged if each.channel in page.channels}


def test_a_report_labels_the_figure_of_a_merge(merging, edgetide, tmp_path):
    (tmp_path / "events").write_bytes(as_json_lines(merging))
    (tmp_path / "groups").write_text("".join(f"{vertex},{group}\n" for vertex, group in GROUPS.items()))
    flags = "--method", "paper", "--groups", tmp_path / "groups", "--report", tmp_path / "report"
    edgetide("replay", tmp_path / "events", *flags)
    assert re.search("new edges (between|within) groups", (tmp_path / "report").read_text(), re.IGNORECASE)


def test_a_window_is_anomalous_exactly_when_the_joint_test_or_an_adjusted_community_test_rejects():
    run = watch(simulate(90, {50: "surge", 70: "flood"})[0], method="paper", level=0.1)
    for window in run.windows[31:]:
        least = min([window.joint.p_value, *(each.adjusted_p_value or 1 for each in window.flagged.communities)])
        assert (window.state == "anomalous") == (least < 0.1) == (window.score > window.threshold)
    assert run.windows[50].state == "anomalous"
    assert not any("volume" in alert.channels for _, alert in run.alerts)


def test_channels_are_those_whose_own_test_rejects():
    model = latent.DotProduct(80, np.random.default_rng(0), sparsity=0.6)
    run = watch(paper_events(model, 56, {35: "formation", 50: "dissolution"})[0], method="paper", dim=3)
    assert [run.pages()[t].channels for t in (35, 50)] == [["formation"], ["dissolution"]]


def test_a_record_lists_the_strongest_findings_within_its_cap_under_either_method():
    whole, capped = (watch(simulate(42)[0], fan_out(40, "v7"), record_flagged=n).windows[40] for n in (500, 2))
    assert len(whole.flagged.vertices) == whole.formation.vertices_flagged + whole.dissolution.vertices_flagged > 2
    assert (capped.flagged.vertices, capped.flagged.vertices[0].id) == (whole.flagged.vertices[:2], "v7")
    assert (whole.flagged.left_out, capped.flagged.left_out) == (
        0,
        len(whole.flagged.vertices[2:]) + len(whole.flagged.communities[2:]),
    )


def test_a_restart_changes_nothing(merging, tmp_path):
    monitor, alerts = Monitor(Settings(method="paper", groups=GROUPS)), []
    for part in (merging[: len(merging) * 3 // 4], merging[len(merging) * 3 // 4 :]):
        alerts += monitor.feed(part.time, part.src, part.dst).alerts
        monitor.save(tmp_path)
        monitor = Monitor.load(tmp_path)
    alerts += monitor.finish().alerts
    assert [alert.to_dict() for alert in alerts] == watch(merging, method="paper", groups=GROUPS).records()


def test_a_level_that_the_baseline_cannot_reach_is_refused():
    with pytest.raises(ValueError, match="raise --history or --level"):
        Settings(method="paper", level=0.001)


def test_the_classes_of_the_primary_school_merge_at_the_first_lunch(data, edgetide, tmp_path):
    school = data / "primaryschool"
    flags = "--window", "5m", "--method", "paper", "--groups", school / "primaryschool_metadata.txt"
    edgetide("replay", school / "primaryschool.csv.gz", *flags, "--alerts", tmp_path / "a", "--report", tmp_path / "r")
    merges = [each for each in read_lines(tmp_path / "a") if any(c["kind"] == "merge" for c in each["communities"])]
    assert sum("1970-01-01T12:00" <= each["window_start"] < "1970-01-01T14:00" for each in merges) >= 12
    assert "drew together in the embedding" in (tmp_path / "r").read_text()
