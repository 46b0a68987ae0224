"""What `inspect` reports, and that each flag which a message suggests works when it is followed."""

import json
import re
import shlex

import pytest

T = 1_700_000_000
ZEEK = f"#fields\tts\tid.orig_h\tid.resp_h\tproto\torig_bytes\n{T}\t10.0.0.1\t10.0.0.2\ttcp\t70\n"
EVE = {
    "timestamp": T,
    "flow_id": 1,
    "event_type": "flow",
    "src_ip": "a",
    "dest_ip": "b",
    "flow": {"bytes_toserver": 70},
}


def csv(*pairs):
    return "ts,src,dst\n" + "".join(f"{T + k},{pair}\n" for k, pair in enumerate(pairs))


@pytest.fixture
def inspect(edgetide, tmp_path):
    def inspect(content, *flags, status=0):
        (tmp_path / "in").write_text(content)
        printed = edgetide("inspect", tmp_path / "in", *flags, "--json", tmp_path / "out", status=status)
        return printed if status else json.loads((tmp_path / "out").read_text())

    return inspect


def test_the_figures(inspect):
    content = "ts,src,dst,n\n9.5,a,b,1\n3,b,a,2\n4,c,c,4\n5,a,c,8\n6,a,,16\n"
    found = inspect(content, "--weight", "n")
    assert [found[name] for name in ("events", "vertices", "pairs", "weight", "rejected")] == [4, 3, 2, 15, 1]
    assert (found["first"], found["last"]) == ("1970-01-01T00:00:03+00:00", "1970-01-01T00:00:09.500000+00:00")
    assert ["line 6" in sentence for sentence in found["warnings"]] == [True]
    assert inspect(content, "--directed")["pairs"] == 3


@pytest.mark.parametrize(
    ("content", "word", "vertices"),
    [
        (csv("1,2", "2,-", "-,1"), "placeholder", 2),
        (csv("1,2", "2,?", "1,-1"), "placeholder", 2),
        (csv("10.0.0.1,10.0.0.2", "10.0.0.2,unknown"), "placeholder", 2),
        (csv("8,3.0", "3,8.0"), "two vertices", 2),
        (csv("10.0.0.1:50001,10.0.0.2:443", "10.0.0.1:50002,10.0.0.2:443"), "port", 2),
        (f"a b {T}\nb c {T + 1}\n", "no header", 3),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 15 else "",
)
def test_following_a_warning_ends_it(inspect, content, word, vertices):
    (warning,) = [sentence for sentence in inspect(content)["warnings"] if word in sentence]
    mended = inspect(content, *shlex.split(warning[warning.index("--") :]))
    assert (mended["vertices"], [each for each in mended["warnings"] if word in each]) == (vertices, [])


def test_ids_that_only_resemble_faults_get_no_warning(inspect):
    assert inspect(csv("NA,ZA", "None,user:17", "1.0,2.0"))["warnings"] == []


@pytest.mark.parametrize(
    "content",
    [
        ZEEK,
        json.dumps(EVE),
        json.dumps({"ts": T, "src": "a", "dst": "b", "net": {"bytes": 70}}),
        f"ts={T} u=a v=b nbytes=70",
    ],
    ids=["zeek", "suricata", "json", "pairs"],
)
def test_an_unknown_weight_lists_the_likeliest_field_first(inspect, content):
    first = re.search(r"numeric fields: '(.*?)'", printed := inspect(content, "--weight", "bytes", status=2))[1]
    assert inspect(content, "--weight", first)["weight"] == 70
    assert "proto" not in printed


@pytest.mark.parametrize(
    ("content", "first"),
    [
        ("10.0.0.1,10.0.0.2,10.0.0.3,1704787200,1704787260\n", "2024-01-09T08:00"),
        ("day,src,dst\n1,a,b\n2,a,b\n", "1970-01-02T00:00"),
        ("time,src,dst\n2011,a,b\n", "2011-01-01T00:00"),
        ("date,time,src,dst\n2024-01-09,905,a,b\n", "2024-01-09T09:05"),
        ("ts,src,dst\n01/02/2024,a,b\n", "2024-02-01T00:00"),
    ],
)
def test_following_a_refusal_ends_it(inspect, content, first):
    flags = re.search(r"(--[a-z-]+ ('[^']+'|[%\w]+) ?)+", inspect(content, status=2))[0]
    assert inspect(content, *shlex.split(flags))["first"].startswith(first)


def test_the_time_zone_is_asked_for_only_where_it_matters(inspect):
    def asks(time, *flags):
        return "--timezone" in "".join(inspect(f"ts,src,dst\n{time},a,b\n", *flags)["warnings"])

    assert asks("2024-01-09 08:00")
    assert asks("2024-01-09 08:00Z", "--window", "1d")
    assert not asks("2024-01-09 08:00Z")
    assert not asks("2024-01-09 08:00", "--timezone", "UTC")


@pytest.mark.parametrize("stragglers", [0, 20])
def test_stragglers_are_pointed_out_and_leave_the_advice_alone(inspect, stragglers):
    stream = csv(*(f"a{k % 7},b{k % 11}" for k in range(20_000)))
    found = inspect(stream + "".join(f"{T - 3000 * (k + 1)},a1,b1\n" for k in range(stragglers)))
    told = [sentence.split(",")[0] for sentence in found["warnings"] if "stragglers" in sentence]
    assert told == ["20 stragglers"] * bool(stragglers)
    assert found["suggested"]["window"] == inspect(stream)["suggested"]["window"]
