"""Log formats, from files, standard input and messages alike."""

import gzip
import json
import os
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import SKIPPED, ReadSummary
from edgetide.connectors.files.pipe import Blocks, Pipe
from edgetide.connectors.files.reader import read_files
from edgetide.connectors.kafka.messages import MessageDecoder
from edgetide.core.errors import InputWarning
from edgetide.core.graph.events import Events
from tests.services import eventually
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


def pod(name, workload=None):
    return {"namespace": "n", "pod_name": name} | ({"workloads": [{"name": workload}]} if workload else {})


def vpc(src, dst, ports, action="ACCEPT", flags=0):
    return f"{T} {src} {dst} {ports} {action} {flags}\n"


def zeek(fields, *rows):
    head = "#separator \\x09\n#open\t2023-11-14-22-00-00\n#fields " + fields + "\n#types time\n"
    return (head + "".join(f"{row}\n" for row in rows) + "#close 2023-11-14-23-00-00\n").replace(" ", "\t")


TUPLES = [f"{T},{A},{B},4000,443,T,O,A,B,,,,", f"{T},{B},{A},4000,22,T,I,A,E,3,180,2,90"]
NSG = {"category": "NetworkSecurityGroupFlowEvent", "properties": {"flows": [{"flows": [{"flowTuples": TUPLES}]}]}}
VNET = {"flowRecords": {"flows": [{"flowGroups": [{"flowTuples": [f"{T}000,{A},{B},4000,443,6,O,E,NX,3,180,2,90"]}]}]}}
KERNEL = f"{ISO}+00:00 gate kernel: [12.5] [UFW BLOCK] IN=eth0 OUT= SRC={A} DST={B} LEN=60 PREC=0x00"

# name: the text, its edges, and how many rows are no edge
LATER = VPC.replace("2 1111", "5 1111").replace("OK", "OK vpc-0a egress")
GATEWAY = f"6 TransitGateway 111122223333 tgw-0a {'- ' * 12}{A} {B} 4000 443 6 3 180 {T} {T + 60} OK IPv4\n"
FILTER = f"<134>1 {ISO}Z fw filterlog 12 - - 4,,,1000000103,igb0,match,block,in"
SUBSCRIBED = {"messageType": "DATA_MESSAGE", "logEvents": [{"message": row.strip()} for row in (VPC, LATER, GATEWAY)]}
LOGS = {
    "vpc of a later version": (LATER, [(A, B)], 0),
    "transit-gateway": (GATEWAY, [(A, B)], 0),
    "pfsense": (
        f"{FILTER},4,0x0,,64,1,0,DF,6,tcp,60,{A},{A}0,4000,443,0,S\n{FILTER},6,0x00,0x0,64,ICMPv6,58,8,{B},{B}0,\n",
        [(A, f"{A}0"), (B, f"{B}0")],
        0,
    ),
    "panos": (f"<14>fw 1,2023/11/14 22:13:29,0079,TRAFFIC,end,1,2023/11/14 22:13:20,{A},{B},0.0.0.0\n", [(A, B)], 0),
    "panos with the start of a session": (
        "".join(f"1,2023/11/14 22:13:29,79,TRAFFIC,{at},1,2023/11/14 22:13:20,{A},{B}\n" for at in ("start", "end")),
        [(A, B)],
        1,
    ),
    "vpc of pods": (f"start srcaddr dstaddr pkt-srcaddr pkt-dstaddr\n{T} node {B} {A} -\n", [(A, B)], 0),
    "json under any key": (lines({"next": None, "value": [{"ts": T, "src": A, "dst": B}] * 2}), [(A, B)] * 2, 0),
    "json with a list of its own": (
        lines({"ts": T, "src": A, "dst": B, "hops": [{"ts": T, "src": "x", "dst": "y"}]}),
        [(A, B)],
        0,
    ),
    "json of several kinds": (
        lines(
            {"EventID": 1, "ts": T, "dst": B},
            {"EventID": 3, "ts": T, "src": A, "dst": B},
            {"ts": T, "message": "started", "src": None, "dst": None},
        ),
        [(A, B)],
        2,
    ),
    "iptables of Proxmox": (f"0 6 IN 14/Nov/2023:23:13:20 +0100 DROP: SRC={A} DST={B} SPT=1\n", [(A, B)], 0),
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
            hubble({"namespace": "shop", "pod_name": "debug"}, {"namespace": "db", "workloads": [{"name": "pg"}]}),
            {"lost_events": {"num_events_lost": 3}, "node_name": "n1", "time": f"{ISO}Z"},
        ),
        [("shop/cart", B), ("shop/debug", "db/pg")],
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
    "nfdump without a header": (NFDUMP.partition("\n")[2], [(A, B)], 0),
    "suricata at the start of the flow": (
        lines(
            {"timestamp": f"{ISO}Z", "flow_id": 1, "event_type": "flow", "src_ip": A, "dest_ip": B},
            {"timestamp": "2023-11-15T00:00:00Z", "flow_id": 2, "event_type": "flow", "src_ip": B, "dest_ip": A}
            | {"flow": {"start": f"{ISO}Z"}},
        ),
        [(A, B), (B, A)],
        0,
    ),
    "goflow2 with an unset start": (
        lines(
            *(
                {
                    "time_received_ns": received * 10**9,
                    "time_flow_start_ns": start * 10**9,
                    "src_addr": A,
                    "dst_addr": B,
                }
                for received, start in ((T, 0), (T + 90, T))
            )
        ),
        [(A, B)] * 2,
        0,
    ),
    "hubble from two nodes": (
        lines(
            hubble(pod("web-7d4b9c6f5-x2k9z", "web"), pod("pg-0")),
            hubble(pod("web-5f6c8d7b94-b4wqt"), pod("pg-1", "pg")),
            hubble(pod("log-agent-v7c2n"), pod("backup-28374650-hn5lp")),
            hubble(pod("pg-0"), pod("web-7d4b9c6f5-x2k9z"))["flow"] | {"node_name": "n1", "is_reply": True},
        ),
        [("n/web", "n/pg"), ("n/web", "n/pg"), ("n/log-agent", "n/backup"), ("n/web", "n/pg")],
        0,
    ),
    "vpc replies": (
        "start srcaddr dstaddr srcport dstport action tcp-flags\n"
        + "".join(vpc(A, B, f"{c} {s}") + vpc(B, A, f"{s} {c}") for c, s in ((50000, 7001), (1100, 5432), (700, 2049)))
        + vpc(B, A, "40000 1500", flags=19)
        + vpc(A, B, "1500 40000", flags=2)
        + vpc(A, B, "53 8000", action="REJECT")
        + vpc(A, B, "0 0"),
        [(A, B)] * 10,
        0,
    ),
    "zeek logs joined": (
        zeek("ts uid id.orig_h id.resp_h", f"{T} C1 {A} {B}")
        + zeek("ts peer gaps", f"{T} zeek 0")
        + zeek("ts fuid uid id.resp_h id.orig_h", f"{T} F1 C1 {A} {B}"),
        [(A, B), (B, A)],
        13,
    ),
    "zeek-cut": (f"{ISO}+0000\tCx1\t{A}\t4000\t{B}\t443\ttcp\n", [(A, B)], 0),
    "cloudwatch": (f"2023-11-14T22:20:00.000Z {VPC}", [(A, B)], 0),
    "azure": (lines({"records": [NSG, VNET]}), [(A, B), (B, A), (A, B)], 0),
    "azure records": (lines(NSG, {"category": "FlowLogFlowEvent"}), [(A, B), (B, A)], 1),
    "ecs": (
        lines(
            {"@timestamp": f"{ISO}Z", "source": {"ip": A, "port": 4000}, "destination": {"ip": B}},
            {"_source": {"@timestamp": f"{ISO}Z", "source.ip": B, "destination.ip": A}},
        ),
        [(A, B), (B, A)],
        0,
    ),
    "fortigate": (
        f'<189>date=2023-11-14 time=23:13:20 devname="a b" eventtime={T}000000000 srcip={A} dstip={B} msg="dstip=x"\n'
        f'date=2023-11-14 time=23:13:20 devname="a b" eventtime={T}000000000 type="event"\n',
        [(A, B)],
        1,
    ),
    "kv with an offset": (f'date=2023-11-14 time=23:13:20 tz="+0100" src_ip={A} dst_ip={B}\n', [(A, B)], 0),
    "iptables": (f"{KERNEL} PROTO=ICMP [SRC={B} DST=192.0.2.9 ]\n", [(A, B)], 0),
    "w3c": (
        f"#Version: 1.0\n#Fields: date time s-ip cs-method c-ip\n{ISO.replace('T', ' ')} {B} GET {A}\n",
        [(A, B)],
        0,
    ),
    "ssv of Windows Firewall": (f"#Fields: date time src-ip dst-ip\n{ISO.replace('T', ' ')} {A} {B}\n", [(A, B)], 0),
    "json list": (json.dumps([{"ts": T, "src": '{"\\', "dst": "]}"}] * 2), [('{"\\', "]}")] * 2, 0),
}
# These cannot be cut into one message for each line.
WHOLE = {
    "json from Firehose": (json.dumps(SUBSCRIBED) * 2, [(A, B)] * 6, 0),
    "konect with tabs and spaces": (f"% sym positive\n1 2\t1\t{T}\n", [("1", "2")], 0),
    "konect": (f"% asym positive\n% 2 3 3\n1 2 1 {T}\n3\t2 5 {T}\n", [("1", "2"), ("3", "2")], 0),
    "json indented": (json.dumps([{"ts": T, "src": A, "dst": B}] * 2, indent=1), [(A, B)] * 2, 0),
    "azure indented": (json.dumps({"records": [NSG]}, indent=2) * 2, [(A, B), (B, A)] * 2, 0),
    "kv among other lines": (f"{ISO}Z gate sshd: started\n" * 3 + f"{KERNEL}\n", [(A, B)], 3),
}


@pytest.mark.parametrize("name", LOGS | WHOLE)
def test_from_a_file(tmp_path, name):
    text, edges, skipped = (LOGS | WHOLE)[name]
    (tmp_path / "log").write_text(text)
    for options in (InputOptions(), InputOptions(format=name.split()[0])):
        events = Events.join(list(read_files([str(tmp_path / "log")], options, UTC, tally := ReadSummary())))
        assert rows_of(events) == [(T, *edge) for edge in edges]
        assert (tally.skipped, tally.rejected) == (skipped, {})


@pytest.mark.parametrize("name", LOGS | WHOLE)
def test_from_standard_input(name):
    (text, edges, skipped), (reading, writing) = (LOGS | WHOLE)[name], os.pipe()
    os.write(writing, text.encode())
    os.close(writing)
    pipe, rows, reasons = Pipe(Blocks(reading, None), InputOptions(), UTC), [], []
    while not pipe.ended:
        events, problems, *_ = pipe.read(1)
        rows, reasons = rows + rows_of(events), reasons + [reason for _, reason in problems]
    os.close(reading)
    assert (rows, reasons) == ([(T, *edge) for edge in edges], [SKIPPED] * skipped)


@pytest.mark.parametrize(
    ("name", "whole"), [*((name, True) for name in LOGS | WHOLE), *((name, False) for name in LOGS)]
)
def test_from_messages(name, whole):
    text, edges, _ = (LOGS | WHOLE)[name]
    batch = MessageDecoder(InputOptions(), UTC).decode([text.encode()] if whole else text.encode().splitlines())
    assert (rows_of(batch.events), batch.rejected) == ([(T, *edge) for edge in edges], [])


def test_a_header_outlives_a_restart():
    first, (header, row) = MessageDecoder(InputOptions(), UTC), NFDUMP.encode().splitlines()
    first.decode([header])
    assert rows_of(MessageDecoder(InputOptions(), UTC, first.header).decode([row]).events) == [(T, A, B)]


def test_a_header_in_the_middle_of_a_message_outlives_a_restart():
    first = MessageDecoder(InputOptions(), UTC)
    first.decode([b"ts,src,dst", f"{T},a,b\ndst,src,ts\nb,a,{T}".encode()])
    restarted = MessageDecoder(InputOptions(), UTC, first.header)
    assert rows_of(restarted.decode([f"b,a,{T}".encode()]).events) == [(T, "a", "b")]


def test_a_stored_header_may_end_with_rows_that_are_not_read_again():
    decoder = MessageDecoder(InputOptions(), UTC, f"Export\nts;src;dst\n{T};x;y".encode())
    assert rows_of(decoder.decode([f"{T};a;b".encode()]).events) == [(T, "a", "b")]


def test_a_partition_may_mix_formats_and_each_bad_line_names_its_message():
    messages = [
        "a=1 b=2 c=3",
        f"{T} x y",
        f"[{T}] kernel: SRC=a DST=b LEN=60",
        f'ts,src,dst,raw\n{T},a,b,"ts=1 src=x dst=y"',
        json.dumps([{"ts": T, "src": "a", "dst": "b"}, {"ts": T}]),
        f"{T},a\n{T},a,b,",
        f"time;to;from\n{T};b;a",
        f'[{{"ts": {T}, "src": "x", "ds',
    ]
    batch = MessageDecoder(InputOptions(), UTC).decode([each.encode() for each in messages])
    assert (rows_of(batch.events), batch.messages.tolist()) == ([(T, "a", "b")] * 5, [2, 3, 4, 5, 6])
    assert [each.message for each in batch.rejected] == [0, 1, 4, 5, 7]
    assert batch.rejected[3].line == f"{T},a".encode()


def test_a_broken_list_is_rejected_whole_and_not_taken_for_a_header():
    decoder, broken = MessageDecoder(InputOptions(), UTC), json.dumps([{"ts": T, "src": A, "dst": B}]).encode()[:-2]
    assert [(each.reason, each.line) for each in decoder.decode([broken]).rejected] == [("bad_json", broken)]
    assert decoder.header == b""


def piped(content, **options):
    reading, writing = os.pipe()
    os.write(writing, content)
    os.close(writing)
    reads = list(Pipe(Blocks(reading, InputOptions(**options).encoding), InputOptions(**options), UTC).reads(1))
    os.close(reading)
    return [row for read in reads for row in rows_of(read.events)], [each for read in reads for each in read.problems]


def test_standard_input_is_unpacked_and_outlives_a_line_that_is_not_utf8():
    content = gzip.compress(f"ts,src,dst\n{T},é,b\n{T},a,b\n".encode("cp1252"))
    assert piped(content) == ([(T, "a", "b")], [(2, "bad_utf8")])
    assert piped(content, encoding="cp1252") == ([(T, "é", "b"), (T, "a", "b")], [])


def test_indented_objects_are_read_while_the_pipe_stays_open():
    reading, writing = os.pipe()
    os.write(writing, json.dumps({"ts": T, "src": A, "dst": 2**70}, indent=1).encode())
    pipe = Pipe(Blocks(reading, None), InputOptions(), UTC)
    assert eventually(lambda: rows_of(pipe.read(0.05).events), 10) == [(T, A, str(2**70))]
    os.close(writing)


@pytest.mark.parametrize(("row", "positions"), [(VPC, "11 5 4"), (LATER, "11 5 4"), (GATEWAY, "24 18 17")])
def test_positions_choose_the_columns_of_a_known_format_and_the_others_keep_their_names(row, positions):
    options = InputOptions(**dict(zip(("time", "src", "dst"), positions.split(), strict=True)), weight="bytes")
    batch = MessageDecoder(options, UTC).decode([row.encode()])
    assert (rows_of(batch.events), batch.events.weight.tolist()) == ([(T, B, A)], [180])
    assert batch.rows[0].fields.format.name == "vpc"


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
        ("formats/hubble_flows.json.gz", {}, 400, 0, 0, 12),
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


def sampled(rate):
    return {"time_received_ns": T * 10**9, "src_addr": A, "dst_addr": B, "bytes": 5, "in_if": 2} | rate


ZEEK_FLOW = {"ts": T, "id.orig_h": A, "id.resp_h": B}
RATES = lines(sampled({}), sampled({"sampling_rate": 100}), sampled({"sampling_rate": 0}))


@pytest.mark.parametrize(
    ("text", "weight", "expected"),
    [
        (lines(ZEEK_FLOW | {"orig_bytes": 5}, ZEEK_FLOW), "orig_bytes", [5, 0]),
        (lines(ZEEK_FLOW, ZEEK_FLOW | {"orig_bytes": 5}), "orig_bytes", [0, 5]),
        (lines({"ts": T, "src": A, "dst": B}, {"ts": T, "src": A, "dst": B, "size": 5}), "size", [0, 5]),
        (RATES, "bytes", [5, 500, 5]),
        (RATES, "in_if", [2, 2, 2]),
        (lines(NSG, VNET), "bytes_sent", [0, 180, 180]),
        (f"{T}.000000\tCx\t{A}\t9\t{B}\t80\ttcp\t-\t0.5\t77\t88\tSF\n" * 6, "resp_bytes", [88] * 6),
        (f"{T} a b 3\n{T + 1} b c 4\n" * 3, "4", [3, 4] * 3),
        (VPC * 6, "bytes", [180] * 6),
    ],
    ids=[
        "left out",
        "left out first",
        "left out of any JSON",
        "sampled",
        "not sampled",
        "azure",
        "tail of conn.log",
        "tail of an edge list",
        "tail of vpc",
    ],
)
@pytest.mark.filterwarnings("ignore:standard input")
def test_weights_from_a_pipe_that_stays_open(text, weight, expected):
    reading, writing = os.pipe()
    os.write(writing, text.encode())
    pipe = Pipe(Blocks(reading, None), InputOptions(weight=weight), UTC)
    assert eventually(lambda: pipe.read(0.05)[0].weight.tolist(), 10) == expected
    os.close(writing)


def test_a_syslog_time_without_a_year_is_the_latest_that_is_past():
    past = [datetime.now(UTC).replace(microsecond=0) - timedelta(days=days) for days in (0, 300)]
    text = "".join(f"{moment:%b %e %H:%M:%S} gate kernel: SRC={A} DST={B} SPT=9\n" for moment in past)
    batch = MessageDecoder(InputOptions(), UTC).decode([text.encode()])
    assert batch.events.time.tolist() == [moment.timestamp() for moment in past]


def test_no_message_is_read_by_what_the_ones_before_it_had():
    decoder = MessageDecoder(InputOptions(weight="size"), UTC)
    decoder.decode([lines({"time": T, "src": A, "dst": B}).encode()])
    events = decoder.decode([lines({"time": T, "ts": T + 1, "src": A, "dst": B}).encode()]).events
    assert events.time.tolist() == [T + 1]
    assert decoder.decode([lines({"ts": T, "src": A, "dst": B, "size": 5}).encode()]).events.weight.tolist() == [5]


def test_a_weight_that_no_message_has_is_warned_of():
    with pytest.warns(InputWarning, match="no column for weight .*'size'"):
        MessageDecoder(InputOptions(weight="bytes"), UTC).decode([b'{"ts":1,"src":"a","dst":"b","size":5}'] * 60)


def decoded(text, **options):
    return MessageDecoder(InputOptions(**options), UTC).decode(text.encode().splitlines())


def test_running_totals_count_once_unless_the_user_insists():
    record = f"devname=fw eventtime={T} srcip={A} dstip={B} sentbyte=70"
    text = f"{record}\n{record} sentdelta=5\n{record} sentdelta=0\n"
    assert decoded(text, weight="sentbyte").events.weight.tolist() == [70, 5, 0]
    assert decoded(text, weight="sentbyte", time="eventtime", src="srcip", dst="dstip").events.weight.sum() == 210


def test_a_flow_is_dated_by_its_start_unless_the_user_insists():
    stamped = {"@timestamp": "2023-11-14T22:43:20Z", "source": {"ip": A}, "destination": {"ip": B}, "event": {}}
    text = lines(stamped | {"event": {"start": f"{ISO}Z"}}, stamped)
    assert decoded(text).events.time.tolist() == [T, T + 1800]
    assert decoded(text, time="@timestamp").events.time.tolist() == [T + 1800] * 2


@pytest.mark.parametrize("later", [{"event": {"start": f"{ISO}Z"}}, {"event.start": f"{ISO}Z"}])
def test_a_start_counts_after_many_records_without_one(later):
    stamped = {"@timestamp": "2023-11-14T22:43:20Z", "source": {"ip": A}, "destination": {"ip": B}, "event": {}}
    assert decoded(lines(*[stamped] * 300, stamped | later)).events.time.tolist() == [T + 1800] * 300 + [T]


def test_a_gateway_may_lose_packets_for_any_cause():
    text = "".join(GATEWAY.replace("\n", f" {lost}\n") for lost in ("0 0 0 0", "2 0 0 0", "0 0 - 1"))
    assert decoded(text, failed="packets-lost!=0").events.failures.tolist() == [0, 1, 1]


@pytest.mark.parametrize(
    ("edge", "other", "rejected"),
    [
        ({}, {"ts": T, "source_host": A, "target_host": B}, 200),
        ({"type": "flow"}, {"type": "flow", "ts": T, "source_host": A, "target_host": B}, 300),
        ({"type": "flow"}, {"type": "process", "ts": T}, 0),
        ({}, {"ts": T, "src": A, "bytes": 9}, 300),
    ],
    ids=["renamed", "renamed within a kind", "a burst of another kind", "one end"],
)
def test_records_that_all_stop_being_edges_are_noticed(edge, other, rejected):
    decoder = MessageDecoder(InputOptions(), UTC)
    decoder.decode([json.dumps(edge | {"ts": T, "src": A, "dst": B}).encode()])
    batches = [decoder.decode([json.dumps(other).encode()] * 50) for _ in range(6)]
    assert sum(len(each.rejected) for each in batches) == rejected
