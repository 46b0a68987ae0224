"""Reading types and outcomes, and the advice on them."""

import json
from datetime import UTC

import pytest

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.files import ordering
from edgetide.connectors.files.reader import read_files
from edgetide.connectors.kafka.messages import MessageDecoder
from edgetide.core.errors import InputWarning
from edgetide.core.graph.events import Events

T = 1_700_000_000
ENDS = {"ts": T, "src": "a", "dst": "b"}
FLOW = {"time": "2023-11-14T22:13:20Z", "IP": {"source": "10.0.0.1", "destination": "10.0.0.2"}, "verdict": "FORWARDED"}
VPC = "2 111122223333 eni-0a {} {} 6 3 180 1700000000 1700000060 {} OK\n"


def lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


def hubble(protocol, source_port, destination_port, **more):
    ports = {protocol: {"source_port": source_port, "destination_port": destination_port}}
    return {"flow": FLOW | {"l4": ports} | more, "node_name": "n"}


def zeek(port, state):
    return {"ts": T, "id.orig_h": "10.0.0.1", "id.resp_h": "10.0.0.2", "id.resp_p": port, "conn_state": state}


# Each text, the advice on it, and the types and the failures that it then has.
CASES = {
    "zeek": (lines(zeek(22, "SF"), zeek(23, "REJ")), ("id.resp_p", "conn_state=S0,REJ"), ["22", "23"], [0, 1]),
    "a reply in VPC": (
        VPC.format("10.0.0.2 10.0.0.1", "443 50000", "ACCEPT") + VPC.format("10.0.0.1 10.0.0.2", "50000 22", "REJECT"),
        ("dstport", "action=REJECT"),
        ["443", "22"],
        [0, 1],
    ),
    "hubble": (
        lines(hubble("TCP", 80, 40000, is_reply=True), hubble("UDP", 40000, 53, verdict="DROPPED")),
        ("port", "flow.verdict=DROPPED,ERROR"),
        ["80", "53"],
        [0, 1],
    ),
    "status codes": (
        f"ts,src,dst,src_port,method,status\n{T},a,b,1,GET,200\n{T},a,b,2,PUT,503\n{T},a,b,3,-,404\n",
        ("method", "status=5xx"),
        ["GET", "PUT", ""],
        [0, 1, 0],
    ),
    "booleans": (
        lines(ENDS | {"dport": 1, "ok": True}, ENDS | {"dport": 2, "ok": False}),
        ("dport", "ok=0,false"),
        ["1", "2"],
        [0, 1],
    ),
}


def read(path, **options):
    return Events.join(list(read_files([str(path)], InputOptions(**options), UTC, ReadSummary())))


@pytest.mark.parametrize(("text", "advice", "types", "failures"), CASES.values(), ids=CASES)
def test_the_advice_reads_the_types_and_the_failures(edgetide, tmp_path, text, advice, types, failures):
    (path := tmp_path / "in").write_text(text)
    edgetide("inspect", path, "--json", tmp_path / "out")
    suggested = json.loads((tmp_path / "out").read_text())["suggested"]
    assert (suggested["type"], suggested["failed"]) == advice
    options = {"type": advice[0], "failed": advice[1]}
    for events in (read(path, **options), MessageDecoder(InputOptions(**options), UTC).decode([text.encode()]).events):
        assert (events.type.to_pylist(), events.failures.tolist()) == (types, failures)


def test_fields_that_only_some_records_have_are_read():
    decoder = MessageDecoder(InputOptions(type="port", failed="error"), UTC)
    decoder.decode([lines(ENDS).encode()])
    events = decoder.decode([lines(ENDS, ENDS | {"error": True, "port": 22}).encode()]).events
    assert (events.type.to_pylist(), events.failures.tolist()) == (["", "22"], [0, 1])


def test_a_row_of_sums_fails_whole_and_keeps_its_columns_when_sorted_on_disk(tmp_path, monkeypatch):
    (tmp_path / "in").write_text(f"ts,src,dst,n,op,code\n{T + 1},a,b,5,x,OK\n{T},a,b,7,y,Unavailable\n{T},a,b,2,z,\n")
    monkeypatch.setattr(ordering, "MEMORY_BYTES", 0)
    found = read(tmp_path / "in", count="n", type="op", failed="code!=ok")
    events = Events.join(list(ordering.OrderedEvents([found], ReadSummary(), horizon=1e6, quorum=1)))
    assert (events.type.to_pylist(), events.failures.tolist()) == (["y", "z", "x"], [7, 0, 0])


def test_a_wrong_column_or_rule_is_pointed_out(edgetide, tmp_path):
    (tmp_path / "csv").write_text(f"ts,src,dst,status\n{T},a,b,500\n")
    (tmp_path / "json").write_text(lines(ENDS | {"status": 500}))
    for name in ("csv", "json"):
        assert "'status'" in edgetide("replay", tmp_path / name, "--type", "state", status=2)
    assert "no event has failed so far" in edgetide("replay", tmp_path / "json", "--failed", "error", status=2)
    assert "status=429,5xx" in edgetide("replay", tmp_path / "csv", "--failed", "status=", status=2)
    with pytest.warns(InputWarning, match="--failed status=5xx"):
        read(tmp_path / "csv", failed="status")
