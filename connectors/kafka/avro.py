"""Reads Avro messages, with their schema from a file or from a schema registry."""

import io
import json
from pathlib import Path
from types import ModuleType
from typing import Any

from edgetide.connectors.kafka.registry import Registry
from edgetide.connectors.options import SCHEMA_BYTES, read_small
from edgetide.core.errors import UsageError

CONTAINER, SINGLE_OBJECT = b"Obj\x01", b"\xc3\x01"  # how Avro's own two framings begin


class AvroReader:
    def __init__(self, file: Path | None, registry: Registry | None) -> None:
        self._avro, self._registry = _library(), registry
        try:
            content = read_small(file, SCHEMA_BYTES, "avro-schema") if file else b""
            self._schema = file and self._avro.parse_schema(_without_defaults(content))
        except UsageError:
            raise
        except Exception as error:
            raise UsageError(f"avro-schema: {file} is no Avro schema ({error}). Pass an .avsc file") from None

    def read(self, message: bytes) -> list[Any] | None:
        """Return a message's records, or None if no schema fits all of its bytes.

        A message may have Confluent's header, one of Avro's own two framings, or none.
        """
        if message.startswith(CONTAINER):
            return self._attempt(message, None)
        ways = [(self._schema, 10)] if message.startswith(SINGLE_OBJECT) else []
        if message[0] == 0:
            registered = self._registry and self._registry.schema(int.from_bytes(message[1:5]), self._parse)
            ways.append((registered or self._schema, 5))
        attempts = (self._attempt(message[header:], schema) for schema, header in [*ways, (self._schema, 0)] if schema)
        return next(filter(None, attempts), None)

    def _parse(self, texts: list[str]) -> Any:
        """Return the last of these schemas, which may use the types of the others, or None if one is invalid."""
        named: dict[str, Any] = {}
        try:
            return [self._avro.parse_schema(_without_defaults(text), named) for text in texts][-1]
        except (ValueError, KeyError, TypeError, self._avro.schema.SchemaParseException):
            return None

    def _attempt(self, body: bytes, schema: Any) -> list[Any] | None:
        source = io.BytesIO(body)
        try:
            read = self._avro.schemaless_reader(source, schema) if schema else list(self._avro.reader(source))
        except Exception:  # wrong bytes can fail in any of the decoder's steps, each with its own error
            return None
        return None if source.tell() < len(body) else read if isinstance(read, list) else [read]


def _without_defaults(text: str | bytes) -> Any:
    """Reading by the writer's schema needs no defaults, and registries accept ones of the wrong type."""
    return json.loads(text, object_hook=lambda fields: {key: fields[key] for key in fields if key != "default"})


def _library() -> ModuleType:
    try:
        import fastavro
    except ImportError:
        raise UsageError("reading Avro needs an extra package. In your clone, run: pip install '.[avro]'") from None
    return fastavro
