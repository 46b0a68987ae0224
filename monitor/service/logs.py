"""Structured logs: one JSON object per line on standard error, with a rate limit on repeated warnings."""

import json
import logging
import time
import warnings
from collections import Counter
from datetime import UTC, datetime
from typing import Any

from edgetide.connectors.output import without_logins
from edgetide.core.errors import InputWarning

REPEAT_SECONDS = 10  # the least time between two warnings of one kind
LOGGER = logging.getLogger("edgetide")


def log(event: str, level: int = logging.INFO, **fields: Any) -> None:
    LOGGER.log(level, event, extra={"fields": fields})


def complain(event: str, kind: str = "", /, **fields: Any) -> None:
    """Log a warning that may repeat very often.

    The first one of each `event` and `kind` is logged at once. Later ones are rate-limited, and say in `held_back` how
    many were suppressed.
    """
    LOGGER.warning(event, extra={"fields": fields, "kind": (event, kind)})


def configure() -> None:
    """Send Edgetide's logs, and the errors and warnings of libraries, to standard error as JSON lines."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines())
    handler.addFilter(_RateLimit())
    logging.basicConfig(level=logging.ERROR, handlers=[handler], force=True)
    LOGGER.setLevel(logging.INFO)
    warnings.showwarning = _log_warning


def _log_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    if issubclass(category, InputWarning):
        log("input_warning", logging.WARNING, message=str(message))
    else:
        complain("py.warnings", category.__name__, message=f"{category.__name__}: {message}")


class _JsonLines(logging.Formatter):
    """Formats a log record as one JSON object. A library's record has its logger's name as the event."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "event": record.getMessage() if record.name == LOGGER.name else record.name,
            **getattr(record, "fields", {"message": record.getMessage()}),
        }
        return without_logins(json.dumps(line, default=str))


class _RateLimit(logging.Filter):
    """Passes one warning of each kind every REPEAT_SECONDS. For libraries, each line number of a logger is a kind."""

    def __init__(self) -> None:
        super().__init__()
        self._last: dict[object, float] = {}
        self._held: Counter[object] = Counter()

    def filter(self, record: logging.LogRecord) -> bool:
        kind = getattr(record, "kind", None if record.name == LOGGER.name else (record.name, record.lineno))
        if kind is None:
            return True
        if time.monotonic() - self._last.get(kind, -REPEAT_SECONDS) < REPEAT_SECONDS:
            self._held[kind] += 1
            return False
        self._last[kind] = time.monotonic()
        if (held := self._held.pop(kind, 0)) and hasattr(record, "fields"):
            record.fields["held_back"] = held
        return True
