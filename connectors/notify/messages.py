"""Turns a record into a message for a person, in which vertex ids stay plain text."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from edgetide.connectors.output import printable

SENTENCE_LENGTHS = (500, 250, 120)  # characters; ids may be long, and the link should survive a service's limit
LONGEST_NETWORK = 60
LONGEST_HEADLINE = 130  # Opsgenie cuts a title there, though its plugin declares more
LISTED = 3  # of the incidents that were missed
LISTED_ITEMS = 5  # of a digest
WORD_JOINER = "\u2060"  # is invisible, and breaks up a mention
LOOKALIKES = str.maketrans("<>", "\u2039\u203a")
Escape = Callable[[str], str]  # makes users' text harmless for one service


@dataclass(frozen=True)
class Message:
    record: dict[str, Any]

    @property
    def type(self) -> str:
        """Which of Apprise's types the message has: failure, warning, success or info."""
        while_open = "warning" if self.record["severity"] == "minor" else "failure"
        return {"resolved": "success", "info": "info"}.get(self.record["status"], while_open)

    @property
    def title(self) -> str:
        """The title for a chat or a mail, where the body is read with it."""
        return f"Edgetide, {self._label}" if "network" in self.record else f"Edgetide: {self._label}"

    def headline(self, longest: int, escape: Escape) -> str:
        """Return the title for a pager, which may show nothing else. It is the sentence, and more if there is room."""
        if longest <= 0:  # the service has no title, and shows the start of the body
            return ""
        sentence, longest = escape(printable(self.record["summary"])), min(longest, LONGEST_HEADLINE)
        full = f"{sentence} ({escape(self._label)})"
        return full if len(full) <= longest else _cut(sentence, longest)

    def bodies(self, escape: Escape) -> list[str]:
        """Return the body in ever shorter versions. The details go first, then the links, and the sentence stays."""
        record = self.record
        sentence, details = escape(printable(record["summary"])), []
        if "since" in record:
            began = f", since {record['since']}" if record["since"] != record["window_start"] else ""
            details += [f"Event time: {record['window_start']}{began}", f"Severity: {record['severity']}"]
        if labels := ", ".join(f"{name}={value}" for name, value in record.get("labels", {}).items()):
            details.append(escape(printable(f"Labels: {labels}")))
        details += [
            escape(printable(f"{each['window_start']} {each['severity']}: {each['summary']}"))
            for each in record.get("incidents", [])[:LISTED]
        ]
        details += [
            escape(printable(f"{place}. {each['summary']}"))
            for place, each in enumerate(record.get("items", [])[:LISTED_ITEMS], 1)
        ]
        details += [escape(printable(each)) for each in record.get("caveats", [])]
        versions = [[_cut(line, length) for line in (sentence, *details)] for length in SENTENCE_LENGTHS]
        versions.append(versions[-1][:1])
        if links := [f"{each['name']}: {each['url']}" for each in record.get("links", [])]:
            versions = [*([*lines, *links] for lines in versions), *versions]
        return [*("\n".join([*lines, record["url"]]) for lines in versions), _cut(sentence, SENTENCE_LENGTHS[0])]

    @property
    def _label(self) -> str:
        record, severity = self.record, self.record["severity"]
        what = {"firing": severity, "updated": f"now {severity}", "resolved": "resolved"}
        state = what.get(record["status"], str(record["kind"]))
        return f"{_cut(printable(record['network']), LONGEST_NETWORK)}: {state}" if "network" in record else state


def without_markup(text: str) -> str:
    """Keep a chat service from reading a mention or a link with a false label into users' text.

    >>> without_markup("<!channel> [a](b) x@here").replace(WORD_JOINER, "|")
    '\u2039!channel\u203a [a]|(b) x@|here'
    """
    return re.sub(r"@|\](?=\()", rf"\g<0>{WORD_JOINER}", text.translate(LOOKALIKES))


def _cut(text: str, longest: int) -> str:
    return text if len(text) <= longest else f"{text[: longest - 3]}..."
