"""Fetches Avro schemas from a registry that has Confluent's interface."""

import math
import ssl
import time
from collections.abc import Callable
from typing import Any
from urllib.parse import quote

from edgetide.connectors.http_client import NoAnswer
from edgetide.connectors.kafka.web_service import ServiceDown, fetch_json
from edgetide.core.errors import UsageError

MAX_SCHEMAS = 1000
MAX_ID = 2**24  # registries count from 1 or 100,000; a larger id is a chance zero byte before other binary data
NO_SUCH_ID, NO_SUCH_VERSION = (40403,), (40401, 40402)  # the registry's own codes; any other 404 may be a proxy's
ABSENT_SECONDS = 60  # for how long an id that had no schema is not asked for again
RETRY_SECONDS = 2  # for how long the registry is left alone after a failure


class Registry:
    def __init__(self, url: str, login: str | None, tls: ssl.SSLContext | None) -> None:
        """`login` is USER:PASSWORD."""
        user, _, password = (login or "").partition(":")
        self._url, self._login, self._tls = url.rstrip("/"), (user, password) if login else None, tls
        self._known: dict[int, tuple[Any, float]] = {}  # by id, each with the time until which it holds
        self._failure: tuple[str, float] = ("", -math.inf)  # its text, and the time until which it is repeated
        self._has_answered = False

    def schema(self, number: int, parse: Callable[[list[str]], Any]) -> Any:
        """Return what `parse` makes of a schema's texts, its references first, or None if this id has no Avro schema.

        Raises ServiceDown if the registry cannot say. The message must then wait, and is not a bad one.
        """
        schema, until = self._known.get(number, (None, -math.inf))
        if number < MAX_ID and time.monotonic() >= until:
            texts = self._schema_texts(f"schemas/ids/{number}", NO_SUCH_ID)
            schema = parse(texts) if texts else None
            if len(self._known) >= MAX_SCHEMAS:
                self._known = {key: each for key, each in list(self._known.items())[1:] if each[0]}
            self._known[number] = schema, math.inf if texts else time.monotonic() + ABSENT_SECONDS
        return schema

    def _schema_texts(self, path: str, absent: tuple[int, ...]) -> list[str] | None:
        answer = self._get(path, absent)
        if answer is None or answer.get("schemaType", "AVRO") != "AVRO":
            return None
        texts = []
        for reference in answer.get("references") or ():
            subject = quote(str(reference.get("subject")), safe="")
            own = self._schema_texts(f"subjects/{subject}/versions/{reference.get('version')}", NO_SUCH_VERSION)
            if own is None:
                return None
            texts += own
        return list(dict.fromkeys([*texts, answer["schema"]]))

    def _get(self, path: str, absent: tuple[int, ...]) -> dict[str, Any] | None:
        """Return the registry's answer, or None if it has one of the error codes in `absent`.

        A refusal of the first request means that the settings are wrong. Any later refusal is treated as an outage.
        """
        why, until = self._failure
        if time.monotonic() < until:
            raise ServiceDown(why)
        try:
            status, answer = fetch_json(f"{self._url}/{path}", self._login, self._tls)
        except NoAnswer as error:
            if isinstance(error.cause, ssl.SSLCertVerificationError) and not self._has_answered:
                raise UsageError("the schema registry's certificate is not trusted. Check --tls-ca") from None
            raise self._note_outage(f"the schema registry does not answer ({error})") from None
        if status == 404 and answer.get("error_code") in absent:
            self._has_answered = True
            return None
        if status in (401, 403) and not self._has_answered:
            fix = "Put USER:PASSWORD in EDGETIDE_SCHEMA_REGISTRY_LOGIN"
            raise UsageError(f"the schema registry refused us (HTTP {status}). {fix}")
        if status >= 300:
            raise self._note_outage(f"the schema registry failed (HTTP {status})")
        if not isinstance(answer.get("schema"), str):
            raise self._note_outage("the schema registry's answer holds no schema. Check --schema-registry")
        self._has_answered = True
        return answer

    def _note_outage(self, why: str) -> ServiceDown:
        self._failure = why, time.monotonic() + RETRY_SECONDS
        return ServiceDown(why)
