"""Log formats, from files, standard input and messages alike."""

import json
import os
from datetime import UTC

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import SKIPPED, ReadSummary
from edgetide.connectors.files.pipe import Pipe
from edgetide.connectors.files.reader import read_files
from edgetide.connectors.kafka.messages import MessageDecoder
from edgetide.core.events import Events
from tests.streams import rows_of

A, B, T = "192.0.2.1", "2001:db8::2", 1_700_000_000
ISO = "2023-11-14T22:13:20"
VPC = f"2 111122223333 eni-0a {A} {B} 4000 443 6 3 180 {T} {T + 60} ACCEPT OK\n"
NFDUMP = f"ts,te,td,sa,da,sp,dp,pr\n2023-11-14 22:13:20,2023-11-14 22:13:21,1.0,{A},{B},4000,443,TCP\n"


def lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


def hubble(source, destination):
    flow = {"time": f"{ISO}Z", "IP": {"source": A, "destination": B}, "source": source, "destination": destination}
    return {"flow": flow, "node_name": "n1", "time": f"{ISO}Z"}


# name: the text, its edges, and how many rows are no edge
LOGS = {
    "zeek": (
        f"#separator \\x09\n#fields\tts\tuid\tid.orig_h\tid.orig_p\tid.resp_h\n{T}.000000\tCx\t{A}\t9\t{B}\n",
        [(A, B)],
        0,
    ),
    "zeek json": (
        lines({"ts": T, "id.orig_h": A, "id.resp_h": B}, {"ts": T, "id": {"orig_h": B, "resp_h": A}}),
        [(A, B), (B, A)],
        0,
    ),
    "suricata": (
        lines(
            {"timestamp": f"{ISO}.000000+0000", "event_type": "stats", "stats": {}},
            {"timestamp": f"{ISO}.000000+0000", "flow_id": 1, "event_type": "flow", "src_ip": A, "dest_ip": B},
            {"timestamp": f"{ISO}.000000+0000", "flow_id": 1, "event_type": "dns", "src_ip": A, "dest_ip": B},
        ),
        [(A, B)],
        2,
    ),
    "goflow2": (
        lines(*({"time_flow_start_ns": T * 10**9, "src_addr": s, "dst_addr": B} for s in (A, ""))),
        [(A, B)],
        1,
    ),
    "hubble": (
        lines(
            hubble({"namespace": "shop", "pod_name": "cart-1x", "workloads": [{"name": "cart"}]}, {"identity": 2}),
            hubble({"namespace": "shop", "pod_name": "job-7"}, {"namespace": "db", "workloads": [{"name": "pg"}]}),
            {"lost_events": {"num_events_lost": 3}, "node_name": "n1", "time": f"{ISO}Z"},
        ),
        [("shop/cart", B), ("shop/job-7", "db/pg")],
        1,
    ),
    "vpc": (VPC + f"2 111122223333 eni-0a - - - - - - - {T} {T + 60} - NODATA\n", [(A, B)], 1),
    "vpc custom": (f"start dstaddr srcaddr\n{T} {B} {A}\n" * 2, [(A, B)] * 2, 1),
    "nfdump": (NFDUMP + "Summary\nflows,bytes,packets\n1,180,3\n", [(A, B)], 3),
    "nfdump 1.7": (
        f"firstSeen,duration,proto,srcAddr,srcPort,dstAddr\n2023-11-14 22:13:20.000,1,6,{A},9,{B}\n",
        [(A, B)],
        0,
    ),
}


@pytest.mark.parametrize("name", LOGS)
def test_from_a_file(tmp_path, name):
    text, edges, skipped = LOGS[name]
    (tmp_path / "log").write_text(text)
    for options in (InputOptions(), InputOptions(format=name.split()[0])):
        events = Events.join(list(read_files([str(tmp_path / "log")], options, UTC, tally := ReadSummary())))
        assert rows_of(events) == [(T, *edge) for edge in edges]
        assert (tally.skipped, tally.rejected) == (skipped, {})


@pytest.mark.parametrize("name", LOGS)
def test_from_standard_input(name):
    (text, edges, skipped), (reading, writing) = LOGS[name], os.pipe()
    os.write(writing, text.encode())
    os.close(writing)
    pipe, rows, reasons = Pipe(reading, InputOptions(), UTC), [], []
    while not pipe.ended:
        events, problems = pipe.read(1)
        rows, reasons = rows + rows_of(events), reasons + [reason for _, reason in problems]
    os.close(reading)
    assert (rows, reasons) == ([(T, *edge) for edge in edges], [SKIPPED] * skipped)


@pytest.mark.parametrize("name", LOGS)
@pytest.mark.parametrize("whole", [True, False], ids=["one message", "a message a line"])
def test_from_messages(name, whole):
    text, edges, _ = LOGS[name]
    batch = MessageDecoder(InputOptions(), UTC).decode([text.encode()] if whole else text.encode().splitlines())
    assert (rows_of(batch.events), batch.rejected) == ([(T, *edge) for edge in edges], [])


def test_a_header_outlives_a_restart():
    first, (header, row) = MessageDecoder(InputOptions(), UTC), NFDUMP.encode().splitlines()
    first.decode([header])
    assert rows_of(MessageDecoder(InputOptions(), UTC, first.header).decode([row]).events) == [(T, A, B)]


GOOD = [
    b'{"ts":1,"src":"a","dst":7}',
    b'{\n  "ts": 1,\n  "src": "a",\n  "dst": "7"\n}',
    b' {"dst":"7","src":"a","ts":"1"}\r\n',
]
HALVES = [b'{"ts":1,', b'"src":"x","dst":"y"}', b'{"ts":1,"src":{"a":1}', b'{"ts":true,"src":"x","dst":"y"}', b"1,x,y"]


@given(st.lists(st.sampled_from(GOOD) | st.sampled_from(HALVES) | st.none() | st.binary(max_size=30), min_size=1))
def test_bad_messages_never_cost_a_good_one(messages):
    batch = MessageDecoder(InputOptions(), UTC).decode(messages)
    good = [place for place, message in enumerate(messages) if message in GOOD]
    assert (rows_of(batch.events), batch.messages.tolist()) == ([(1, "a", "7")] * len(good), good)
    assert {each.message for each in batch.rejected} >= {k for k, message in enumerate(messages) if message in HALVES}


@pytest.mark.parametrize(
    ("name", "options", "events", "skipped", "rejected", "vertices"),
    [
        ("primaryschool/primaryschool.csv.gz", {}, 125_773, 0, 0, 242),
        ("workplace/workplace_InVS15_tij.dat.gz", {}, 78_249, 0, 0, 217),
        (
            "bikeshare/batrips.csv.gz",
            {"time": "start_date", "src": "start_terminal", "dst": "end_terminal"},
            326_339,
            0,
            0,
            70,
        ),
        ("darpa/darpa_original.csv.gz", {"time": "3", "src": "1", "dst": "2"}, 4_554_334, 0, 10, 25_525),
        ("flights/us_flights_edges.csv.gz", {"weight": "flights"}, 401_769, 0, 0, 343),
        ("formats/zeek_conn.log", {"weight": "orig_bytes"}, 360, 2, 0, 249),
        ("formats/zeek_conn.json.log", {}, 50, 0, 0, 5),
        ("formats/hubble_flows.json.gz", {}, 400, 0, 0, 13),
        ("formats/goflow2.jsonl", {}, 11, 1, 0, 6),
        ("formats/vpc_v2_header.log", {}, 2, 0, 0, 4),
        ("formats/vpc_v2_noheader.log", {}, 5, 2, 0, 6),
        ("formats/vpc_v3_custom.log", {}, 1, 4, 0, 2),
    ],
)
def test_public_samples(data, name, options, events, skipped, rejected, vertices):
    tally = ReadSummary()
    found = Events.join(list(read_files([str(data / name)], InputOptions(**options), UTC, tally)))
    assert (tally.events, tally.skipped, tally.rejected.total()) == (events, skipped, rejected)
    assert len({*found.src.unique().to_pylist(), *found.dst.unique().to_pylist()}) == vertices


def test_a_weight_that_zeek_leaves_out_is_zero():
    flow = {"ts": T, "id.orig_h": A, "id.resp_h": B}
    batch = MessageDecoder(InputOptions(weight="orig_bytes"), UTC).decode(
        [lines(flow | {"orig_bytes": 5}, flow).encode()]
    )
    assert batch.events.weight.tolist() == [5, 0]
