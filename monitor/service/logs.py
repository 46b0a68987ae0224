"""Structured logs: one JSON object a line on standard error, with repeated complaints thinned out."""

import json
import logging
import time
from collections import Counter
from datetime import UTC, datetime
from typing import Any

QUIET_SECONDS = 10  # between two complaints of one kind
LOGGER = logging.getLogger("edgetide")


def log(event: str, level: int = logging.INFO, **fields: Any) -> None:
    LOGGER.log(level, event, extra={"fields": fields})


def complain(event: str, kind: str = "", /, **fields: Any) -> None:
    """A warning that may come in floods. The first is logged at once; later ones carry the number held back."""
    LOGGER.warning(event, extra={"fields": fields, "kind": (event, kind)})


def configure() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines())
    handler.addFilter(_Thinning())
    logging.basicConfig(level=logging.ERROR, handlers=[handler], force=True)
    LOGGER.setLevel(logging.INFO)


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "event": record.getMessage() if record.name == LOGGER.name else record.name,
            **getattr(record, "fields", {"message": record.getMessage()}),
        }
        return json.dumps(line, default=str)


class _Thinning(logging.Filter):
    def __init__(self) -> None:
        super().__init__()
        self._last: dict[object, float] = {}
        self._held: Counter[object] = Counter()

    def filter(self, record: logging.LogRecord) -> bool:
        kind = getattr(record, "kind", None if record.name == LOGGER.name else (record.name, record.lineno))
        if kind is None:
            return True
        if time.monotonic() - self._last.get(kind, -QUIET_SECONDS) < QUIET_SECONDS:
            self._held[kind] += 1
            return False
        self._last[kind] = time.monotonic()
        if (held := self._held.pop(kind, 0)) and hasattr(record, "fields"):
            record.fields["held_back"] = held
        return True
