"""Fetches Avro schemas from a registry that has Confluent's interface."""

import math
import ssl
import time
from collections.abc import Callable
from typing import Any
from urllib.parse import quote

from edgetide.connectors.kafka.web_service import Refusal, ServiceDown, ask
from edgetide.core.errors import UsageError

MAX_SCHEMAS = 1000
MAX_ID = 2**24  # registries count from 1 or 100,000; a larger id is a chance zero byte before other binary data
NO_SUCH_ID, NO_SUCH_VERSION = (40403,), (40401, 40402)  # the registry's own codes; any other 404 may be a proxy's
ABSENT_SECONDS = 60  # for how long an id that had no schema is not asked for again
RETRY_SECONDS = 2  # for how long the registry is left alone after a failure


class Registry:
    def __init__(self, url: str, login: str | None, trust: ssl.SSLContext | None) -> None:
        self._url, self._login, self._trust = url.rstrip("/"), login, trust
        self._known: dict[int, tuple[Any, float]] = {}  # by id, each with the time until which it holds
        self._failure: tuple[str, float] = ("", -math.inf)  # likewise
        self._has_answered = False

    def schema(self, number: int, parse: Callable[[list[str]], Any]) -> Any:
        """Return what `parse` makes of a schema's texts, its references first, or None if this id has no Avro schema.

        Raises ServiceDown if the registry cannot say. The message must then wait, and is not a bad one.
        """
        schema, until = self._known.get(number, (None, -math.inf))
        if number < MAX_ID and time.monotonic() >= until:
            texts = self._texts(f"schemas/ids/{number}", NO_SUCH_ID)
            schema = parse(texts) if texts else None
            if len(self._known) >= MAX_SCHEMAS:
                self._known = {key: each for key, each in list(self._known.items())[1:] if each[0]}
            self._known[number] = schema, math.inf if texts else time.monotonic() + ABSENT_SECONDS
        return schema

    def _texts(self, path: str, absent: tuple[int, ...]) -> list[str] | None:
        answer = self._get(path, absent)
        if answer is None or answer.get("schemaType", "AVRO") != "AVRO":
            return None
        texts = []
        for reference in answer.get("references") or ():
            subject = quote(str(reference.get("subject")), safe="")
            if (own := self._texts(f"subjects/{subject}/versions/{reference.get('version')}", NO_SUCH_VERSION)) is None:
                return None
            texts += own
        return list(dict.fromkeys([*texts, answer["schema"]]))

    def _get(self, path: str, absent: tuple[int, ...]) -> dict[str, Any] | None:
        """A refusal of the first request means wrong settings. Once the registry has answered, it is waited out."""
        why, until = self._failure
        if time.monotonic() < until:
            raise ServiceDown(why)
        try:
            answer = ask(f"{self._url}/{path}", self._login, self._trust)
        except Refusal as error:
            if error.status == 404 and error.answer.get("error_code") in absent:
                self._has_answered = True
                return None
            if error.status in (401, 403) and not self._has_answered:
                fix = "Put USER:PASSWORD in EDGETIDE_SCHEMA_REGISTRY_LOGIN"
                raise UsageError(f"the schema registry refused us (HTTP {error.status}). {fix}") from None
            raise self._down(f"the schema registry failed (HTTP {error.status})") from None
        except OSError as error:
            if isinstance(getattr(error, "reason", None), ssl.SSLCertVerificationError) and not self._has_answered:
                raise UsageError("the schema registry's certificate is not trusted. Check --tls-ca") from None
            raise self._down(f"the schema registry does not answer ({error})") from None
        if not isinstance(answer.get("schema"), str):
            raise self._down("the schema registry's answer holds no schema. Check --schema-registry")
        self._has_answered = True
        return answer

    def _down(self, why: str) -> ServiceDown:
        self._failure = why, time.monotonic() + RETRY_SECONDS
        return ServiceDown(why)
