"""Words a record as a message for a person, in which vertex ids stay plain text."""

import re
from typing import Any

from edgetide.connectors.output import printable

LONGEST_SENTENCE = 500  # characters; ids may be long, and the link must survive a service's own limit
WORD_JOINER = "\u2060"  # is invisible, and breaks up a mention
LOOKALIKES = str.maketrans("<>", "\u2039\u203a")


def as_message(record: dict[str, Any]) -> tuple[str, str, str]:
    """Return a title, a body, and which of Apprise's types the message has: failure, warning, success or info."""
    status, severity = record["status"], record.get("severity") or "major"
    what = {"firing": severity, "updated": f"now {severity}", "resolved": "resolved"}.get(status, record["kind"])
    title = f"Edgetide, {_short(record['network'])}: {what}" if "network" in record else f"Edgetide: {what}"
    lines = [_short(record["summary"])]
    if "since" in record:
        began = f", since {record['since']}" if record["since"] not in (None, record["window_start"]) else ""
        lines += [f"Event time: {record['window_start']}{began}", f"Severity: {severity}"]
    lines += [
        f"{each['window_start']} {each['severity']}: {_short(each['summary'])}"
        for each in record.get("incidents", [])[:3]
    ]
    kind = {"resolved": "success", "info": "info"}.get(status, "warning" if severity == "minor" else "failure")
    return title, "\n".join([*lines, record["url"]]), kind


def without_markup(text: str) -> str:
    """Keep a chat service from reading a mention or a link with a false label into users' text.

    >>> without_markup("<!channel> [a](b) @here").replace(WORD_JOINER, "|")
    '\u2039!channel\u203a [a]|(b) @|here'
    """
    return re.sub(r"(?<![\w.])@|\](?=\()", rf"\g<0>{WORD_JOINER}", text.translate(LOOKALIKES))


def _short(text: str) -> str:
    return printable(text if len(text) <= LONGEST_SENTENCE else f"{text[:LONGEST_SENTENCE]}...")
