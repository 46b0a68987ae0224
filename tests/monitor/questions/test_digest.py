import json

import numpy as np
import pandas as pd
import pytest

from tests.streams import HOUR, START, at

DAY, TODAY = 24 * HOUR, START + 3 * 24 * HOUR
FLAGS = "--no-auto", "--window", "1h", "--weight", "bytes", "--unit", "bytes"


def flows(times, src, dst, port=443, size=500):
    return pd.DataFrame({"ts": np.atleast_1d(times), "src": src, "dst": dst, "port": port, "bytes": size})


def browsing(count=6000, seed=0):
    """Four days in which twenty hosts visit a few sites often, and many rarely."""
    rng = np.random.default_rng(seed)
    hosts, sites = (
        np.char.add(*each)
        for each in (
            ("h", rng.integers(20, size=count).astype(str)),
            ("site", (rng.zipf(1.6, count) % 500).astype(str)),
        )
    )
    return flows(START + rng.uniform(0, 4 * DAY, count), hosts, sites, size=rng.integers(200, 900, count))


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(1)
    planted = [
        flows(START + np.arange(0, 4 * DAY, 1800), "h0", "clock", 123),  # periodic, but not new
        flows(START + rng.uniform(0, 4 * DAY, 200), "admin", "vault", 22),
        flows(TODAY + np.cumsum(rng.uniform(840, 960, 80)), "h1", "beacon"),
        flows(TODAY + rng.uniform(0, DAY, 30), "h2", "drop", size=4000),
        flows(TODAY + np.array([30000, 31000, 32500]), ["h3", "h4", "h5"], ["h4", "h5", "site1"], 5985),
        flows(TODAY + 50000, "h6", "vault", 22),
    ]
    return pd.concat([browsing(), *planted]).round(3)


def digest(edgetide, folder, source, *flags):
    if isinstance(source, pd.DataFrame):
        source.to_csv(folder / "events.csv", index=False)
        source = folder / "events.csv"
    printed = edgetide("digest", source, *flags, "--json", folder / "digest.json")
    return json.loads((folder / "digest.json").read_text()), printed


def of_kind(found, kind):
    return [each for each in found["items"] if each["kind"] == kind]


@pytest.mark.parametrize("direction", ["--directed", "--no-directed"])
def test_quiet_things_lead_their_kinds_with_true_figures(edgetide, tmp_path, frame, direction):
    found, printed = digest(edgetide, tmp_path, frame, *FLAGS, "--type", "port", direction)
    (beacon,), chain, new = (of_kind(found, kind) for kind in ("periodic", "chain", "new_pair"))
    assert beacon["vertices"] == ["h1", "beacon"]
    assert "on port 443 about every 15 minutes: 80 events and 40,000 bytes" in beacon["summary"]
    assert (chain[0]["vertices"], chain[0]["type"]) == (["h3", "h4", "h5", "site1"], "5985")
    leading = {tuple(each["vertices"]): each["summary"] for each in new[:2]}
    windows = (frame[frame.dst == "drop"].ts // HOUR).nunique()
    assert f"30 events and 120,000 bytes in {windows} windows" in leading["h2", "drop"]
    assert "h6 had not used that port before. vault had 1 " in leading["h6", "vault"]
    firsts = frame.groupby(["src", "dst", "port"]).ts.min()
    told = 1 + sum(len(each["vertices"]) - 1 for each in chain)
    assert len(new) + found["left_out"]["new_pair"] + told == (firsts >= TODAY).sum()
    for each in new:
        assert pd.Timestamp(each["first"]).timestamp() == pytest.approx(
            firsts[*each["vertices"], int(each["type"])], abs=2e-3, rel=0
        )
    assert printed.count(" new pair  ") == 10
    assert f"new pair {len(new) + found['left_out']['new_pair'] - 10}" in printed


def test_an_archive_answers_as_its_file_does_and_can_be_judged_anew(edgetide, tmp_path, frame):
    flags = *FLAGS, "--type", "port", "--directed"
    of_file, _ = digest(edgetide, tmp_path, frame, *flags)
    edgetide("replay", tmp_path / "events.csv", *flags, "--archive", tmp_path / "archive")
    assert digest(edgetide, tmp_path, tmp_path / "archive")[0] == of_file
    anew, _ = digest(edgetide, tmp_path, tmp_path / "archive", "--window", "2h", "--ignore", "drop")
    assert of_kind(anew, "periodic") == of_kind(of_file, "periodic")
    assert not any("drop" in each["vertices"] for each in anew["items"])
    whole, _ = digest(edgetide, tmp_path, tmp_path / "archive", "--last", "1w")
    assert not of_kind(whole, "new_pair")
    assert "no data before the period" in whole["caveats"][0]
    assert "no window ends" in edgetide("digest", tmp_path / "archive", "--until", "2020-01-01", status=2)


def test_sums_at_the_start_of_each_window_are_not_periodic(edgetide, tmp_path):
    events = pd.concat([browsing(), flows(TODAY + np.arange(0, DAY, HOUR), "h1", "steady")])
    found, _ = digest(edgetide, tmp_path, events.assign(ts=events.ts // HOUR * HOUR), *FLAGS, "--directed")
    assert not of_kind(found, "periodic")
    assert of_kind(found, "new_pair")[0]["vertices"] == ["h1", "steady"]


def test_an_incident_is_listed_once_and_says_if_it_was_held(edgetide, tmp_path):
    events = pd.concat([browsing(), flows(at(80) + np.arange(200), "h7", [f"t{k}" for k in range(200)])])
    (tmp_path / "rules.toml").write_text('[[rules]]\nname = "scanner"\nvertices = ["h7"]\npage = false\n')
    found, _ = digest(edgetide, tmp_path, events, *FLAGS, "--directed", "--config", tmp_path / "rules.toml")
    (scan,) = (each for each in of_kind(found, "incident") if each["vertices"][:1] == ["h7"])
    assert scan["summary"].startswith("Held back by the rule 'scanner' at 2024-01-04 08:00")
    assert sum("h7" in each["vertices"] for each in of_kind(found, "new_pair")) <= 2


def test_groups_that_mixed_are_named_with_their_times(edgetide, tmp_path):
    rng = np.random.default_rng(0)
    one, step = rng.integers(30, size=6000), rng.integers(1, 10, 6000)
    rows = pd.DataFrame({"ts": at(rng.uniform(0, 48, 6000), 0), "src": one, "dst": one // 10 * 10 + (one + step) % 10})
    lunch = pd.DataFrame(
        {"ts": at(rng.uniform(36, 38, 80), 0), "src": rng.integers(10, size=80), "dst": rng.integers(20, 30, 80)}
    )
    roamer = pd.DataFrame({"ts": at(np.arange(40, 44).repeat(10)), "src": 0, "dst": np.tile(np.arange(10, 20), 4)})
    (tmp_path / "groups.csv").write_text("".join(f"{k},{'ABC'[k // 10]}\n" for k in range(30)))
    events = pd.concat([rows, lunch, roamer])
    found, _ = digest(edgetide, tmp_path, events, "--no-auto", "--groups", tmp_path / "groups.csv")
    (mixed,) = of_kind(found, "mixing")
    peak = lunch.assign(ts=lunch.ts // HOUR).drop_duplicates().ts.value_counts().max()
    assert mixed["summary"].startswith(f"Groups A and C mixed from 2024-01-02 12:00 to 14:00. They had up to {peak} ")
    assert set(mixed["vertices"]) == {str(each) for each in (*lunch.src, *lunch.dst)}
