"""Reads goflow2's binary messages: each is a protobuf FlowMessage after its length as a varint.

The numbers of the fields are those of pb/flow.proto in netsampler/goflow2. A flow gets the names and the spelling of
goflow2's own JSON, so that both formats give the same events.
"""

import socket
from functools import cache
from typing import Any

NUMBERS = {
    "TimeReceived": 2,  # in seconds, from version 1
    "sampling_rate": 3,
    "bytes": 9,
    "packets": 10,
    "src_as": 14,
    "dst_as": 15,
    "in_if": 18,
    "out_if": 19,
    "src_port": 21,
    "dst_port": 22,
    "src_vlan": 33,
    "dst_vlan": 34,
    "time_received_ns": 110,
    "time_flow_start_ns": 111,
    "time_flow_end_ns": 112,
}
ADDRESSES = {"src_addr": 6, "dst_addr": 7, "sampler_address": 11, "next_hop": 12}
TIMES = frozenset(name for name in NUMBERS if name.lower().startswith("time"))
FAMILIES = {4: socket.AF_INET, 16: socket.AF_INET6}
UNSET = {name: 0 for name in NUMBERS if name not in TIMES} | dict.fromkeys(ADDRESSES, "")  # protobuf leaves these out


def read_flows(message: bytes) -> list[dict[str, Any]] | None:
    """Return the flows in a message, or None if it is not goflow2's. Version 1 wrote one flow, without a length."""
    for bodies in (_delimited(message), [message]):
        flows = [flow for body in bodies if (flow := _flow(body))]
        if flows and len(flows) == len(bodies):
            return flows
    return None


def _delimited(message: bytes) -> list[bytes]:
    """Split a message at its varint lengths. Returns nothing unless they account for all of it."""
    bodies, place = [], 0
    while place < len(message):
        length = 0
        for count, byte in enumerate(message[place : place + 4]):
            length |= (byte & 0x7F) << 7 * count
            if byte < 0x80:
                break
        place += count + 1 + length
        if not length or place > len(message):
            return []
        bodies.append(message[place - length : place])
    return bodies


def _flow(body: bytes) -> dict[str, Any] | None:
    kind, error = _message_class()
    try:
        fields = {field.name: value for field, value in kind.FromString(body).ListFields()}
    except error:
        return None
    for name in ADDRESSES.keys() & fields.keys():
        if len(fields[name]) not in FAMILIES:
            return None
        fields[name] = socket.inet_ntop(FAMILIES[len(fields[name])], fields[name])
    return None if TIMES.isdisjoint(fields) or fields.keys().isdisjoint(ADDRESSES) else UNSET | fields


@cache
def _message_class() -> tuple[Any, type[Exception]]:
    """Build the class of a message with just these fields. Returns it with the error that its parser raises."""
    from google.protobuf import descriptor_pb2, descriptor_pool, message, message_factory  # few users need it

    file, kinds = descriptor_pb2.FileDescriptorProto(name="flow", syntax="proto3"), descriptor_pb2.FieldDescriptorProto
    flow = file.message_type.add(name="Flow")
    for name, number in (NUMBERS | ADDRESSES).items():
        flow.field.add(name=name, number=number, type=kinds.TYPE_BYTES if name in ADDRESSES else kinds.TYPE_UINT64)
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Flow")), message.DecodeError
