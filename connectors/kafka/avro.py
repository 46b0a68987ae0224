"""Reads Avro messages, with their schema from a file or from a schema registry."""

import io
import json
import ssl
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any
from urllib.error import HTTPError

from edgetide.connectors.kafka.errors import BrokerError
from edgetide.connectors.kafka.web_service import ask
from edgetide.core.errors import UsageError

CONTAINER, SINGLE_OBJECT = b"Obj\x01", b"\xc3\x01"  # how Avro's own two framings begin
MAX_SCHEMAS = 1000
MAX_ID = 2**24  # registries count from 1 or 100,000; a larger id is a chance zero byte before other binary data


class Registry:
    """Fetches each schema once from a registry that has Confluent's interface."""

    def __init__(self, url: str, login: str | None, trust: ssl.SSLContext) -> None:
        self._url, self._login, self._trust = url.rstrip("/"), login, trust
        self.schema = lru_cache(MAX_SCHEMAS)(self._fetch)

    def _fetch(self, number: int) -> Any:
        """Return an Avro schema, or None if this id has none. While the registry is down, messages wait for it."""
        try:
            answer = self._get(f"schemas/ids/{number}") if number < MAX_ID else None
            if answer is None or answer.get("schemaType", "AVRO") != "AVRO":
                return None
            return self._parsed(answer, {})
        except UsageError:
            raise
        except (ValueError, KeyError, TypeError, _library().schema.SchemaParseException):
            return None

    def _parsed(self, answer: dict[str, Any], named: dict[str, Any]) -> Any:
        for reference in answer.get("references") or ():
            self._parsed(self._get(f"subjects/{reference['subject']}/versions/{reference['version']}") or {}, named)
        return _library().parse_schema(json.loads(answer["schema"]), named)

    def _get(self, path: str) -> dict[str, Any] | None:
        try:
            return ask(f"{self._url}/{path}", self._login, self._trust)
        except HTTPError as error:
            if error.code == 404:
                return None
            if error.code in (401, 403):
                fix = "Put USER:PASSWORD in EDGETIDE_SCHEMA_REGISTRY_LOGIN"
                raise UsageError(f"the schema registry refused us (HTTP {error.code}). {fix}") from None
            raise BrokerError(f"the schema registry failed (HTTP {error.code})") from None
        except OSError as error:
            if isinstance(getattr(error, "reason", None), ssl.SSLCertVerificationError):
                raise UsageError("the schema registry's certificate is not trusted. Check --tls-ca") from None
            raise BrokerError(f"the schema registry does not answer ({error})") from None


class AvroReader:
    def __init__(self, file: Path | None, registry: Registry | None) -> None:
        self._avro, self._registry = _library(), registry
        try:
            self._schema = file and self._avro.parse_schema(json.loads(file.read_bytes()))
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
            registered = self._registry and self._registry.schema(int.from_bytes(message[1:5]))
            ways.append((registered or self._schema, 5))
        attempts = (self._attempt(message[header:], schema) for schema, header in [*ways, (self._schema, 0)] if schema)
        return next(filter(None, attempts), None)

    def _attempt(self, body: bytes, schema: Any) -> list[Any] | None:
        source = io.BytesIO(body)
        try:
            read = self._avro.schemaless_reader(source, schema) if schema else list(self._avro.reader(source))
        except Exception:  # wrong bytes can fail in any of the decoder's steps, each with its own error
            return None
        return None if source.tell() < len(body) else read if isinstance(read, list) else [read]


def _library() -> ModuleType:
    try:
        import fastavro
    except ImportError:
        raise UsageError("reading Avro needs an extra package. Install it with: pip install 'edgetide[avro]'") from None
    return fastavro
