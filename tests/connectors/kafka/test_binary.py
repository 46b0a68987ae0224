"""Binary messages: those that are read, and those that are named and rejected whole."""

import gzip
import io
import json
from datetime import UTC

import fastavro
import msgspec
import numpy as np
import pytest

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.kafka import registry
from edgetide.connectors.kafka.avro import AvroReader
from edgetide.connectors.kafka.binary import BinaryReader, looks_like
from edgetide.connectors.kafka.messages import MessageDecoder
from edgetide.connectors.kafka.registry import Registry
from edgetide.connectors.kafka.web_service import ServiceDown
from edgetide.core.errors import UsageError
from tests.encoders import AVRO_SCHEMA, avro, confluent, flow, with_length
from tests.services import json_service
from tests.streams import START, rows_of

ROW = (START + 0.5, "10.0.0.1", "2001:db8::1")
NO_SUCH_ID = 404, {"error_code": 40403}
TEXT = json.dumps(dict(zip(("ts", "src", "dst"), ROW, strict=True))).encode()


def decoded(messages, binary=None, **options):
    return MessageDecoder(InputOptions(**options), UTC, binary=binary).decode(messages)


@pytest.fixture
def schema_file(tmp_path):
    (tmp_path / "edge.avsc").write_text(json.dumps(AVRO_SCHEMA))
    return tmp_path / "edge.avsc"


def test_goflow2_flows_of_every_length_are_read_though_some_begin_as_text_does():
    messages = [with_length(flow(*ROW, size=70, padding=padding)) for padding in range(300)]
    assert set(b"{[") < {message[0] for message in messages}
    batch = decoded([*messages, messages[0] + messages[1], flow(*ROW)], BinaryReader(goflow2=True), weight="bytes")
    assert (rows_of(batch.events), batch.rejected, batch.rows[0].fields.format.flows) == ([ROW] * 303, [], True)
    assert batch.events.weight.tolist() == [70] * 302 + [0]


def test_json_is_read_after_a_confluent_header_of_any_id():
    assert rows_of(decoded([confluent(number, TEXT) for number in (1, 10, 13, 123, 100_001)]).events) == [ROW] * 5


def test_avro_is_read_in_every_framing_with_a_schema_file(schema_file):
    fastavro.writer(container := io.BytesIO(), AVRO_SCHEMA, [{"ts": round(ROW[0] * 1e6), "src": ROW[1], "dst": ROW[2]}])
    messages = [avro(*ROW), confluent(7, avro(*ROW)), b"\xc3\x01" + bytes(8) + avro(*ROW), container.getvalue(), TEXT]
    lacking = avro(ROW[0], "a", None)
    batch = decoded([*messages, avro(*ROW)[:-3], lacking], BinaryReader(avro=AvroReader(schema_file, None)))
    assert rows_of(batch.events) == [ROW] * 5
    assert [(each.reason, each.line) for each in batch.rejected] == [
        ("binary", avro(*ROW)[:-3]),
        ("missing_field", lacking),
    ]


def test_a_registry_is_asked_once_for_each_schema_and_its_failures_lose_nothing():
    asked, outer = [], {"type": "record", "name": "Outer", "fields": [{"name": "edge", "type": "Edge"}]}
    answers = {
        "/schemas/ids/1": (200, {"schema": json.dumps(AVRO_SCHEMA)}),
        "/schemas/ids/2": (200, {"schema": json.dumps(outer), "references": [{"subject": "edge", "version": 1}]}),
        "/subjects/edge/versions/1": (200, {"schema": json.dumps(AVRO_SCHEMA)}),
        "/schemas/ids/3": (200, {"schemaType": "PROTOBUF", "schema": "syntax"}),
        "/schemas/ids/5": (503, {}),
        "/schemas/ids/6": (401, {}),
    }
    with json_service(lambda request: asked.append(request) or answers.get(request.path, NO_SUCH_ID)) as url:
        binary = BinaryReader(avro=AvroReader(None, Registry(url, "me:secret", None)))
        batch = decoded([confluent(number, avro(*ROW)) for number in (1, 1, 3, 4, 4)], binary)
        assert (rows_of(batch.events), len(batch.rejected), len(asked)) == ([ROW] * 2, 3, 3)
        assert asked[0].headers["Authorization"] == "Basic bWU6c2VjcmV0"
        nested = decoded([confluent(2, avro(*ROW))], binary, time="edge.ts", src="edge.src", dst="edge.dst")
        assert rows_of(nested.events) == [ROW]
        with pytest.raises(ServiceDown, match="503"):
            decoded([confluent(5, avro(*ROW))], binary)
        with pytest.raises(UsageError, match="EDGETIDE_SCHEMA_REGISTRY_LOGIN"):
            decoded([confluent(6, avro(*ROW))], BinaryReader(avro=AvroReader(None, Registry(url, None, None))))


@pytest.mark.parametrize(
    "failure", [(404, {}), (404, "no route"), (200, {"login": "here"}), (200, "<html>"), (401, {}), (500, {})], ids=str
)
def test_a_passing_error_of_the_registry_is_waited_out_and_not_remembered(failure, monkeypatch):
    monkeypatch.setattr(registry, "RETRY_SECONDS", 0)
    found = 200, {"schema": json.dumps(AVRO_SCHEMA)}
    answers = iter([found, failure, found])
    with json_service(lambda _: next(answers)) as url:
        binary = BinaryReader(avro=AvroReader(None, Registry(url, None, None)))
        decoded([confluent(1, avro(*ROW))], binary)
        with pytest.raises(ServiceDown, match="schema registry"):
            decoded([confluent(2, avro(*ROW))], binary)
        assert rows_of(decoded([confluent(2, avro(*ROW))], binary).events) == [ROW]


def test_a_default_of_the_wrong_type_and_any_subject_are_read():
    loose = AVRO_SCHEMA | {"fields": [each | {"default": []} for each in AVRO_SCHEMA["fields"]]}
    outer = {"type": "record", "name": "Outer", "fields": [{"name": "e", "type": "Edge", "default": None}]}
    answers = {
        "/schemas/ids/1": {"schema": json.dumps(outer), "references": [{"subject": "net/edge é?", "version": 1}]},
        "/subjects/net%2Fedge%20%C3%A9%3F/versions/1": {"schema": json.dumps(loose)},
    }
    with json_service(lambda request: (200, answers[request.path])) as url:
        binary = BinaryReader(avro=AvroReader(None, Registry(url, None, None)))
        assert rows_of(decoded([confluent(1, avro(*ROW))], binary, time="e.ts", src="e.src", dst="e.dst").events) == [
            ROW
        ]


@pytest.mark.parametrize(
    ("message", "advice"),
    [
        (with_length(flow(*ROW)), "--format goflow2"),
        (confluent(1, avro(*ROW)), "--schema-registry"),
        (gzip.compress(TEXT), "compressed"),
        (TEXT.decode().encode("utf-16"), "UTF-16"),
        (msgspec.msgpack.encode({"ts": "2024-01-01", "src": "a", "dst": "b"}), "no known format"),
    ],
    ids=["goflow2", "avro", "gzip", "utf-16", "msgpack"],
)
def test_other_binary_messages_are_named_and_rejected_whole(message, advice):
    batch = decoded([TEXT, message, TEXT])
    assert (len(batch.events), [(each.reason, each.line) for each in batch.rejected]) == (2, [("binary", message)])
    assert advice in looks_like(message)


def test_random_bytes_give_no_event_and_no_error(schema_file):
    rng = np.random.default_rng(0)
    messages = [rng.bytes(size) for size in rng.integers(40, 400, 2000)]
    for binary in (BinaryReader(), BinaryReader(goflow2=True, avro=AvroReader(schema_file, None))):
        batch = decoded(messages, binary)
        assert len(batch.events) == 0
        assert [each.line for each in batch.rejected] == messages


def test_text_with_a_stray_byte_loses_only_its_own_line():
    batch = decoded([b"ts,src,dst\n1704067200,caf\xe9,b\n1704067201,a,b\n", b"1704067202,a\x01,b\n1704067203,a,b"])
    assert (len(batch.events), [each.reason for each in batch.rejected]) == (3, ["bad_utf8"])
