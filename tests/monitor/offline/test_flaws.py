"""Advice mends a reading that is plainly wrong, refuses a doubtful one, and leaves a right one alone."""

import json
from datetime import UTC, datetime
from itertools import cycle, islice

import numpy as np
import pyarrow.parquet
import pytest

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.files.reader import read_files, read_frame
from edgetide.core.errors import DoubtfulInput, InputWarning
from edgetide.monitor import Monitor, Settings, analyze, detect
from edgetide.monitor.offline.advice import advise, mended

pytestmark = pytest.mark.advised
T, ROWS = 1_700_000_000, 60
RNG = np.random.default_rng(3)
FIRST, SECOND = RNG.integers(0, 6, (2, ROWS)).tolist()
OTHER = [(number + step) % 6 for number, step in zip(FIRST, RNG.integers(1, 6, ROWS).tolist(), strict=True)]
HOURS = [f"2024-05-06 {hour}:{minute}0" for hour in (*range(8, 13), *range(1, 6)) for minute in range(6)]


def frame(**columns):
    """Each column is repeated to the full length, and text is split into words."""
    columns = {"ts": range(T, T + 60 * ROWS, 60)} | columns
    return {
        name: list(islice(cycle(values.split() if isinstance(values, str) else values), ROWS))
        for name, values in columns.items()
    }


def reader(rows):
    return lambda options, summary: read_frame(rows, options, UTC, summary)


def mends(rows, **given):
    if not given:
        given = dict(zip(("src", "dst"), list(rows)[1:], strict=False)) if not {"src", "source"} & set(rows) else {}
    sample, chosen = mended(reader(rows), InputOptions(**given), Settings())
    return {name: choice.value for name, choice in chosen.items()}, len(sample.survey.ids), sample.survey.events


STAGES = frame(src="a a b b c c", dst="x", stage="begun done", request_id=[k // 2 for k in range(ROWS)])
CLIENTS = [f"10.0.0.{k % 3}:{40000 + k}" for k in range(ROWS)]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (frame(src="a b -", dst="c"), ({"placeholders": "-"}, 3, 40)),
        (frame(src="1 2 3", dst="2.0 nan 1.0"), ({"placeholders": "nan", "integer_ids": True}, 3, 40)),
        (frame(src="a b (none)", dst="c"), ({"placeholders": "(none)"}, 3, 40)),
        (frame(src="a b c d", dst="10.0.0.1 10.0.0.2 null"), ({"placeholders": "null"}, 6, 40)),
        *(
            (
                frame(src=[form.format(50000 + k) for k in range(ROWS)], dst="10.0.1.0/24"),
                ({"drop_ports": True}, 2, ROWS),
            )
            for form in ("10.0.0.1#{}", "10.0.0.1/{}", "/10.0.0.1:{}", "tcp://[fd00::1]:{}", "::ffff:10.0.0.1:{}")
        ),
        (frame(src=CLIENTS, dst="10.0.1.1:443"), ({"drop_ports": True}, 4, ROWS)),
        (frame(src=[f"pc{k % 6}:{50000 + k}" for k in range(ROWS)], dst="nas:445"), ({"drop_ports": True}, 7, ROWS)),
        (frame(src="Ada@x.org ada@x.org", dst="WEB1 web1 Web1"), ({"lowercase_ids": True}, 2, ROWS)),
        (frame(customerId=FIRST, movieId=OTHER), ({"id_prefixes": "customer,movie"}, 12, ROWS)),
        (STAGES, ({"where": "stage=done"}, 4, 30)),
    ],
)
def test_a_plain_flaw_is_mended_unless_its_setting_is_given(rows, expected):
    assert mends(rows) == expected
    refused = {name: False if value is True else "" for name, value in expected[0].items()}
    assert mends(rows, **dict(zip(("src", "dst"), list(rows)[1:], strict=False)), **refused)[0] == {}


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (frame(src="Ada ada Ben", dst="Cyd"), "--no-lowercase-ids"),
        (frame(src="ada ben cyd", dst="ben|cyd ada ada|ben"), "list"),
        (frame(src="a@x.org", dst=["b@x.org, c@x.org", "['d@x.org', 'e@x.org']"]), "list"),
        (frame(src="1.23E+11 17", dst="4"), "rounded"),
        (frame(src="a b c", dst="a b c"), "itself"),
        (frame(source="/var/log/auth.log", dst="a b", user="c d"), "--src with one of 'user'"),
        (frame(gene=FIRST, tissue=SECOND), "--id-prefixes=gene,tissue"),
        (frame(patient=FIRST, doctor=[each % 3 for each in SECOND]), "--id-prefixes=patient,doctor"),
        (frame(source="okta", dst="a b", sourcetype="json"), "--src"),
        ({name.replace("stage", "status"): values for name, values in STAGES.items()}, "--where=status=done"),
        (frame(src="a", dst="b", end=[T + 10**5, *range(T + 80, T + 10**6, 60)]), "'end'"),
        (frame(ts=HOURS, src="a", dst="b"), "12-hour"),
        (frame(ts=HOURS[::-1], src="a", dst="b"), "12-hour"),
        (frame(src="a", dst="b", stop=range(T + 3600, T + 10**6, 90)), "'stop'"),
    ],
)
def test_a_doubtful_reading_is_refused_unless_it_is_to_be_as_written(rows, words):
    with pytest.raises(DoubtfulInput, match=words):
        mends(rows)
    ends = dict(zip(("src", "dst"), list(rows)[1:], strict=False))
    assert mended(reader(rows), InputOptions(**ends), Settings(), as_written=True)[0].survey.events == ROWS


@pytest.mark.parametrize(
    "rows",
    [
        frame(src="NA None unknown", dst="ZA"),
        frame(src="com.shop.Order com.shop.order", dst="a A"),
        frame(src="10.0.0.1:8080 10.0.0.1:8081", dst="10.0.0.2:5432"),
        frame(src="user:40001 user:40002", dst="item:50000"),
        frame(src=["North, Ada", "South, Ben"], dst=["East, Cyd", "West"]),
        frame(src=FIRST, dst=SECOND),
        frame(src="aB3x Ab3X", dst="q9Zt"),
        frame(src="NA DE", dst="1 2 3"),
        frame(source="a b", source_type="user", target="c", target_type="team"),
        frame(employee=range(4, 10), manager="1 2 4"),
        frame(src="a", dst="x", verb="get put put get", request_id=STAGES["request_id"]),
        frame(user_id=FIRST, friend_id=SECOND),
        frame(pickup_zone=FIRST, dropoff_zone=SECOND),
        frame(badge=FIRST, seen=OTHER),
        frame(source="gateway", dst="a b"),
        frame(src="a b c", dst="x", phase="one two", id=range(ROWS)),
        frame(ts=sorted(HOURS[30:] + HOURS[:30], key=lambda _: RNG.random()), src="a", dst="b"),
        frame(ts=[*HOURS, "2024-05-06 18:00"][1:], src="a", dst="b"),
        frame(src="a", dst="b", end=range(T + 20, T + 10**6, 60)),
    ],
)
def test_a_right_reading_is_left_alone(rows):
    assert mends(rows)[0] == {}


def test_values_overrule_the_names_of_amounts_and_types():
    rows = frame(src="a b", dst="c", request_count=range(1, 99), key_size="0 256", port=range(50000, 51000), ok="T F")
    suggested = advise(reader(rows), InputOptions(), Settings()).suggested
    assert [suggested.get(name) for name in ("count", "weight", "type", "failed")] == [None, None, None, "ok=f"]
    flows = frame(src="10.0.0.1 10.0.0.2", dst="10.0.0.3", duration="3 9", in_bytes="70 900 41", in_pkts="1 2")
    assert advise(reader(flows), InputOptions(), Settings()).suggested["weight"] == "in_bytes"


def test_a_total_for_each_pair_is_no_count_and_ports_of_clients_are_no_type():
    totals = [100 * (k % 2) + k for k in range(ROWS)]
    ports = [(50000 + k) * (k % 2) for k in range(ROWS)]
    rows = frame(src="a b", dst="c", total_requests=totals, port=ports)
    assert not {"count", "type"} & set(advise(reader(rows), InputOptions(), Settings()).suggested)


@pytest.mark.parametrize("is_parquet", [False, True])
def test_nested_fields_get_advice(tmp_path, is_parquet):
    stats = ({"count": 1 + k % 3, "error": k % 7 == 0} for k in range(ROWS))
    hits = [{"hit": {"at": T + k, "a": "x", "b": "y", "stats": each}} for k, each in enumerate(stats)]
    (path := tmp_path / "in").write_text("".join(json.dumps(hit) + "\n" for hit in hits))
    if is_parquet:
        pyarrow.parquet.write_table(pyarrow.Table.from_pylist(hits), path)
    options = InputOptions(time="hit.at", src="hit.a", dst="hit.b")
    advice = advise(lambda tried, found: read_files([str(path)], tried, UTC, found), options, Settings())
    assert (advice.suggested["count"], advice.suggested["failed"]) == ("hit.stats.count", "hit.stats.error")


@pytest.mark.parametrize(("name", "hour"), [("time", 8), ("Time (UTC)", 10), ("Time (UTC+2)", 8)])
def test_local_times_are_read_in_the_zone_unless_their_name_says_utc(edgetide, tmp_path, name, hour):
    (tmp_path / "in.csv").write_text(f"{name},who,what\n2024-05-06 10:00,a,b\n")
    flags = ["--src", "who", "--dst", "what", "--timezone", "Europe/Rome", *["--time", "1"] * (name != "time")]
    edgetide("inspect", tmp_path / "in.csv", *flags, "--json", tmp_path / "out.json")
    first = json.loads((tmp_path / "out.json").read_text())["first"]
    assert datetime.fromisoformat(first) == datetime(2024, 5, 6, hour, tzinfo=UTC)


def test_a_copy_of_a_column_is_not_taken_for_the_other_end(edgetide, tmp_path):
    rows = (f"{k},u{k % 4},u{k % 4},pc{FIRST[k]},pc{OTHER[k]}\n" for k in range(ROWS))
    (tmp_path / "in.txt").write_text("".join(rows))
    assert "src = 4, dst = 5" in edgetide("inspect", tmp_path / "in.txt")


def test_every_way_in_reads_alike_and_a_state_keeps_its_reading(edgetide, tmp_path):
    rows = frame(src=[*FIRST[:-1], "NULL"], dst=[f"{each}.0" for each in OTHER])
    lines = [",".join(map(str, row)) + "\n" for row in [rows, *zip(*rows.values(), strict=True)]]
    (path := tmp_path / "in.csv").write_text("".join(lines))
    ranges = {"baseline": f"{T}..{T + 3000}", "targets": f"{T + 3000}..{T + 3600}"}
    chose = "--placeholders NULL --integer-ids"
    assert chose in edgetide("replay", path, "--window", "2m", "--state", tmp_path / "state")
    assert chose in edgetide(
        "analyze", path, "--window", "2m", "--baseline", ranges["baseline"], "--target", ranges["targets"]
    )
    with pytest.warns(InputWarning, match="chose"):
        assert len(analyze(rows, window="2m", **ranges).embedding("formation")[0]) == 6
    with pytest.warns(InputWarning, match="nothing was judged"):
        result = detect(rows, Settings(window="1m"))
    assert (result.advised["integer_ids"], sum(window.events for window in result.windows)) == (True, ROWS - 1)
    kept = Monitor.load(tmp_path / "state")
    fed = kept.feed([T + 7200] * 3, ["1.0", "1", "NULL"], ["2", "2.0", "3"])
    last = [*fed.windows, *kept.finish().windows][-1]
    assert (last.events, last.edges) == (2, 1)
