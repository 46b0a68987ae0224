"""Parses lines of key=value pairs, as firewalls write them through syslog. Other lines in such a log are no edges."""

import re
from datetime import UTC, datetime, timedelta

from edgetide.connectors.events.formats import LINE_READERS
from edgetide.connectors.events.formats.description import Record
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import MAX_LINE_BYTES, Problem, Rows
from edgetide.connectors.events.times import MONTHS
from edgetide.connectors.text.encodings import UNDECODED
from edgetide.connectors.text.records import RecordReader

PAIR = re.compile(r"""(?<![^\s,;|>"])([A-Za-z_@][\w.-]{0,80})=(?:"((?:[^"\\]|\\.){0,4000}+)"|([^\s,;"]*))""")
TIME = re.compile(
    r"""\b(?:(?P<dated>\d{4}[-/]\d\d[-/]\d\d[T\s][\d:.,]{5,}(?:Z|\s?[-+]\d\d:?\d\d)?
      |(?:^|(?<=^["\[])|(?<=>)|(?<=>1\s))\d{10}(?:\.\d+)?\b  # at the start, or after syslog's priority and version
      |\d\d?/[A-Z][a-z]{2}/\d{4}[:\s][\d:.]{5,}(?:\s?[-+]\d\d:?\d\d)?
      |[A-Z][a-z]{2}\s[A-Z][a-z]{2}\s+\d\d?\s[\d:]{8}\s(?:19|20)\d\d\b
      |[A-Z][a-z]{2}\s+\d\d?\s\d{4}\s[\d:.]{5,})
    |(?P<month>[A-Z][a-z]{2})\s+(?P<day>\d\d?)\s(?P<clock>\d\d:\d\d:[\d.]+))""",
    re.VERBOSE | re.ASCII,
)
# After a program's tag come two words in a row, or a word that links two values.
SENTENCE = re.compile(r'[^",;|\t]{0,200}?(:| -) [^",;|\t]{0,200}?(?<!\S)([A-Za-z]{2,} [A-Za-z]{2,}|from|to|for|by) ')
PREFIX = 200  # characters before the first pair, in which the time is looked for
LEAST_PAIRS = 2
YEAR_NOTE = "the log's times have no year, so each was read as the latest such date that is not in the future"


class KeyValues:
    title, preamble = "key=value pairs", 0

    def __init__(self, options: InputOptions) -> None:
        self.records = RecordReader(options)
        self.notes: list[str] = []

    def has_edge(self, line: str) -> bool:
        return self.records.fields_of(self._record(line)) is not None

    def parse(self, block: bytes, first_line: int, problems: list[Problem]) -> list[Rows]:
        records = []
        for number, line in enumerate(block.decode(errors="surrogateescape").split("\n")[:-1], first_line):
            if len(line) > MAX_LINE_BYTES:
                problems.append((number, "too_long"))
            elif not line.isascii() and self._has_undecoded_field(line):
                problems.append((number, "bad_utf8"))
            elif line.strip():
                records.append((number, self._record(line)))
        return self.records.rows(records, problems, may_be_bad=False)

    def _has_undecoded_field(self, line: str) -> bool:
        """Return whether a field of the line's event is not UTF-8. Such bytes do no harm in the other fields."""
        record = self._record(line) if UNDECODED.search(line) else {}
        fields = self.records.fields_of(record)
        return fields is not None and any(UNDECODED.search(record.get(path) or "") for path in fields.paths)

    def _record(self, line: str) -> Record:
        """Return a line's pairs. Of a repeated key the first counts, as an ICMP error quotes another packet."""
        record: Record = next(filter(None, (read(line) for read in LINE_READERS)), {})
        for key, quoted, bare in () if record else PAIR.findall(line):
            record.setdefault(key, quoted or bare or None)
        if "time" not in record and record and (found := TIME.search(line[:PREFIX].partition("=")[0])):
            record["time"] = found["dated"] or self._with_year(found["month"], int(found["day"]), found["clock"])
        return record

    def _with_year(self, month: str, day: int, clock: str) -> str:
        tomorrow, number = datetime.now(UTC) + timedelta(days=1), MONTHS.get(month.lower(), 0)
        self.notes = [YEAR_NOTE]
        return f"{tomorrow.year - ((number, day) > (tomorrow.month, tomorrow.day))}-{number:02}-{day:02} {clock}"


def are_sentences(lines: list[str]) -> bool:
    """Return whether most of some lines are words after a time and a program's name, as syslog writes them."""
    return 2 * sum(bool(TIME.search(line[:PREFIX]) and SENTENCE.match(line)) for line in lines) > len(lines)


def are_pairs(lines: list[str]) -> bool:
    """Return whether most of some lines consist of key=value pairs."""
    return 2 * sum(len(PAIR.findall(line[:4000])) > LEAST_PAIRS for line in lines) > len(lines)
