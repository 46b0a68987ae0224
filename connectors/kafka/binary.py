"""Turns binary messages into JSON lines where their format is known, and says what the others look like."""

import re
from pathlib import Path

import msgspec
from pydantic import Field, SecretStr

from edgetide.connectors.kafka.avro import CONTAINER, SINGLE_OBJECT, AvroReader
from edgetide.connectors.kafka.connection import ConnectionOptions
from edgetide.connectors.kafka.goflow2 import read_flows
from edgetide.connectors.kafka.registry import Registry
from edgetide.connectors.kafka.web_service import Url
from edgetide.connectors.options import Options, read_secret

HEAD_BYTES = 256
CONTROL = re.compile(rb"[\x00-\x08\x0e-\x1f]")
JSON_OBJECT = re.compile(rb'(?:\xef\xbb\xbf)?\s*\{\s*"[ -~]{2}')
CONFLUENT_JSON = re.compile(rb'\x00.{4}\s*\{\s*"', re.DOTALL)
_COMPRESSED = "compressed by its producer; use Kafka's own compression instead"
LOOKS = {
    (CONTAINER, SINGLE_OBJECT): "Avro; pass the --avro-schema that it was written with",
    (b"\x1f\x8b", b"\x28\xb5\x2f\xfd", b"\x04\x22\x4d\x18"): _COMPRESSED,
    (b"\xff\xfe", b"\xfe\xff"): "UTF-16 text; send UTF-8",
    (b"\x00\x00",): "Avro or protobuf after a Confluent header; for Avro, pass or check --schema-registry",
}


class BinaryOptions(Options):
    """Binary messages"""

    avro_schema: Path | None = Field(default=None, description="File with the schema of Avro messages.")
    schema_registry: Url | None = Field(
        default=None, description="URL of the schema registry that has the Avro schemas."
    )
    schema_registry_login: SecretStr | None = Field(
        default=None, description="Login for the schema registry, as USER:PASSWORD."
    )

    def avro_reader(self, connection: ConnectionOptions) -> AvroReader | None:
        login = read_secret(self.schema_registry_login, None, "schema-registry-login")
        registry = Registry(self.schema_registry, login, connection.web_tls_context()) if self.schema_registry else None
        return AvroReader(self.avro_schema, registry) if registry or self.avro_schema else None


class BinaryReader:
    def __init__(self, goflow2: bool = False, avro: AvroReader | None = None) -> None:
        self._readers = [*([read_flows] if goflow2 else []), *([avro.read] if avro else [])]

    def as_text(self, message: bytes) -> bytes | None:
        """Return a message as text, which is the message itself if it is text already, or None if it is unreadable."""
        if JSON_OBJECT.match(message) and not (self._readers and CONTROL.search(message, 0, HEAD_BYTES)):
            return message
        if CONFLUENT_JSON.match(message):
            return message[5:]
        for read in self._readers:
            if records := read(message):
                return b"\n".join(msgspec.json.encode(record, enc_hook=str) for record in records)
        return None if is_binary(message) else message


def is_binary(message: bytes) -> bool:
    """Return whether a message is binary. Text may have a few control or invalid bytes, but does not start with one."""
    head = message[:HEAD_BYTES]
    controls = len(CONTROL.findall(head))
    if JSON_OBJECT.match(head) or (not controls and head.isascii()):
        return False
    text = head.decode(errors="replace")
    odd_start = bool(CONTROL.match(head)) or (text[0] == "\ufffd" and not 0xC0 <= head[0] < 0xFE)
    return odd_start or controls + text.count("\ufffd") > max(2, len(head) / (30 if controls else 4))


def looks_like(message: bytes) -> str:
    """Say what an unreadable binary message seems to be, and what to do about it."""
    if known := next((text for starts, text in LOOKS.items() if message.startswith(starts)), None):
        return known
    if read_flows(message):
        return "goflow2's binary format; pass --format goflow2"
    return "no known format; send JSON, CSV, goflow2's protobuf (--format goflow2) or Avro (--avro-schema)"
