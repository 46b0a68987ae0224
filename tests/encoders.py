"""Events in the binary formats of other programs, written from their specifications."""

import io
import ipaddress

import fastavro

AVRO_SCHEMA = {
    "type": "record",
    "name": "Edge",
    "fields": [
        {"name": "ts", "type": {"type": "long", "logicalType": "timestamp-micros"}},
        {"name": "src", "type": "string"},
        {"name": "dst", "type": ["null", "string"]},
    ],
}


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def flow(time, src, dst, size=0, padding=0):
    """A FlowMessage of goflow2, with its type, an unknown field of `padding` bytes, and no length before it."""
    numbers = {1: 4, 9: size, 110: round(time * 1e9) + 10**9, 111: round(time * 1e9)}
    texts = {6: ipaddress.ip_address(src).packed, 7: ipaddress.ip_address(dst).packed, 100: bytes(padding)}
    fields = [varint(field << 3) + varint(value) for field, value in numbers.items() if value]
    return b"".join(fields + [varint(field << 3 | 2) + varint(len(data)) + data for field, data in texts.items()])


def with_length(body):
    return varint(len(body)) + body


def confluent(schema_id, body):
    return b"\0" + schema_id.to_bytes(4) + body


def avro(time, src, dst):
    fastavro.schemaless_writer(out := io.BytesIO(), AVRO_SCHEMA, {"ts": round(time * 1e6), "src": src, "dst": dst})
    return out.getvalue()
