"""Finds ids that would give wrong vertices if read as written, such as placeholders or ids that end in a port."""

import re
import shlex
import string
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import pyarrow.compute as pc

from edgetide.connectors.events.id_options import WITH_PORT, WITH_ZERO_FRACTION
from edgetide.connectors.events.profile import ADDRESS, MOST, NUMBER, Column
from edgetide.connectors.options import flag_of
from edgetide.core.graph.arrays import Strings

ROUNDED = r"\d[.,]\d{1,6}E\+\d\d"
# Words such as "none" may be real names. They count as placeholders only in brackets, or when nearly all other ids are
# addresses or numbers.
DOUBTFUL = r"(?i:n[./]?a\.?|nan|null|none|nil|unknown|undefined|missing|empty|blank|unset|not[ _]\w+|-1(\.0)?|\.|\*)"
PLACEHOLDER = rf"-+|[\x{{2013}}\x{{2014}}]|\?+|\\N|NULL|NaN|N/A|n/a|#N/A|#[A-Z]+[!?]|[(<\[]{DOUBTFUL}[)>\]]"
MAIL = r"[^@\s,;|]+@[^@\s,;|]+"
ACCOUNT = re.compile(rf"{MAIL}|[^\\]+\\[^\\]+|[\w-]+\$")  # a mail address, or the account of a Windows user or computer
FIRST_CLIENT_PORT = 32768  # operating systems give each new connection a port from here on
SEPARATOR = re.compile(r"""[\s\[\]{}'"]*(?:[,;|]|^|$)[\s\[\]{}'"]*""")
NOTABLE = 0.05  # the share of ids that must differ only in case before an unclear case is reported


class Flaw(NamedTuple):
    """A problem with how the input is being read.

    If `is_plain`, advice fixes it by giving `setting` this `value`. Otherwise the user has to decide.
    """

    what: str  # a sentence without its capital and its full stop
    setting: str | None = None
    value: str | bool = True
    is_plain: bool = True

    @property
    def sentence(self) -> str:
        if not self.setting:
            return self.what
        flag = flag_of(self.setting)
        on, off = f"{flag}={shlex.quote(str(self.value))}", f"{flag} ''"
        if self.value is True:
            on, off = flag, f"--no-{flag[2:]}"
        return f"{self.what}. To mend that, pass {on}" + f". If it is right, pass {off}" * (not self.is_plain)


def id_flaws(ids: Strings, ends: Callable[[], Iterable[Column]] = tuple) -> Iterator[Flaw]:
    """Yield the problems with some distinct ids. `ends` returns their source columns, and is called only if needed."""
    column = Column("id", ids)
    yield from _placeholders(column, ends)
    for find in (_fractions, _ports, _cases, _lists, _rounded):
        yield from find(column)


def id_warnings(ids: Strings) -> list[str]:
    """Return a warning for each problem with the ids. Advice may have been off, or have seen only the first rows."""
    return [flaw.sentence for flaw in id_flaws(ids)]


def are_addresses(ids: Strings) -> bool:
    column = Column("id", ids)
    return 2 * (len(column.like(ADDRESS)) + len(_sockets(column))) > len(ids)


def _placeholders(ids: Column, ends: Callable[[], Iterable[Column]]) -> Iterator[Flaw]:
    found = set(ids.like(PLACEHOLDER).to_pylist())
    if len(ids.like(DOUBTFUL)) and not len(ids.like(r"-[2-9]")):
        for column in (ids, *(Column(end.name, end.values.unique()) for end in ends())):
            doubtful = set(column.like(DOUBTFUL).to_pylist())
            others = len(column.distinct - doubtful - found)
            if len(column.like(f"{ADDRESS}|{NUMBER}|{WITH_PORT}|{MAIL}")) >= MOST * others > 0:
                found |= doubtful
    if 0 < len(names := sorted(found)) < len(ids):
        what = f"the id {' or '.join(map(repr, names))} is a placeholder for a missing end, and no vertex"
        yield Flaw(what, "placeholders", ",".join(names))


def _fractions(ids: Column) -> Iterator[Flaw]:
    fractions = ids.like(WITH_ZERO_FRACTION)
    wholes = pc.extract_regex(fractions, WITH_ZERO_FRACTION).field("whole")
    if (first := pc.index(pc.is_in(wholes, ids.values), True).as_py()) >= 0:
        yield Flaw(f"the ids {fractions[first]} and {wholes[first]} are one number, not two vertices", "integer_ids")


def _ports(ids: Column) -> Iterator[Flaw]:
    """Report ids that end in a client's port.

    A client's ports are high, or there are many for each host. A server's few fixed ports are left alone, because the
    user may want them as separate vertices.
    """
    if not len(sockets := _sockets(ids)):
        return
    parts = [found for name in sockets.to_pylist() if (found := re.fullmatch(r"(.+)[:.#/](\d+)(?::\D.*)?", name))]
    high = [found[0] for found in parts if FIRST_CLIENT_PORT <= int(found[2]) < 2**16]
    if 3 * len(high) >= len(parts) or len(parts) >= 10 * len({found[1] for found in parts}):
        example = high[0] if high else parts[0][0]
        yield Flaw(f"ids such as {example!r} end in a port, which makes each connection a new vertex", "drop_ports")


def _sockets(ids: Column) -> Strings:
    """Return the ids that end in a port. Ids such as `user:17` and `item:4` do not, as their few prefixes show."""
    sockets = ids.like(WITH_PORT)
    is_dotted = pc.match_substring_regex(sockets, r"[.\[]")
    bare = sockets.filter(pc.invert(is_dotted))
    has_hosts = len(pc.replace_substring_regex(bare, r":\d+$", "").unique()) > 4
    has_clients = 3 * pc.match_substring_regex(bare, r":[3-6]\d{4}$").true_count >= len(bare)
    return sockets if has_hosts and has_clients else sockets.filter(is_dotted)


def _cases(ids: Column) -> Iterator[Flaw]:
    """Report ids that differ only in case and are probably one vertex.

    Case does not matter in accounts, or in host names that also appear in capitals. It does matter in names from source
    code, and in random keys such as aB3x and Ab3X.
    """
    lowered = pc.utf8_lower(ids.values)
    counts = pc.value_counts(lowered)
    repeated = counts.field("values").filter(pc.greater(counts.field("counts"), 1))
    groups = defaultdict[str, list[str]](list)
    for name in ids.values.filter(pc.is_in(lowered, repeated)).to_pylist():
        groups[name.lower()].append(name)
    plain, unclear, of_code = list[list[str]](), list[list[str]](), list[list[str]]()
    for lower, names in groups.items():
        is_host = re.fullmatch(r"[\w.-]{3,}", lower) and {lower, lower.upper()} <= set(names)
        is_key = not {lower, lower.upper(), string.capwords(lower)} & set(names)
        is_code = is_key or re.search(r"\.|::|^..?$", lower)
        (plain if ACCOUNT.fullmatch(lower) or is_host else of_code if is_code else unclear).append(names)
    is_plain = len(plain) >= max(1, len(unclear)) and not of_code
    if is_plain or (plain + unclear and len(plain + unclear) >= NOTABLE * len(ids)):
        one, other, *_ = (plain + unclear)[0]
        yield Flaw(f"ids such as {one!r} and {other!r} differ only in case", "lowercase_ids", is_plain=is_plain)


def _lists(ids: Column) -> Iterator[Flaw]:
    """Report ids that are lists of several ends.

    A name such as `North, Ada` is not a list, because its parts are not addresses and do not occur as ids themselves.
    """
    split = {name: list(filter(None, SEPARATOR.split(name))) for name in ids.like(r".*[,;|].*")[:1000].to_pylist()}
    split |= {name: name.split() for name in ids.like(r"[\w.:@+-]+[.:@]\w+( [\w.:@+-]+)+")[:1000].to_pylist()}
    end = re.compile(rf"{MAIL}|.*<{MAIL}>|{ADDRESS}|\d+(\.\d+){{3}}:\d+")
    lists = [
        name
        for name, parts in split.items()
        if len(parts) > 1 and not re.fullmatch(r"\d{1,3}(,\d{3})+|\d+,0+", name)
        if all(map(end.fullmatch, parts)) or 2 * sum(part in ids.distinct for part in parts) > len(parts)
    ]
    if len(lists) >= max(len(split) / 3, 1 if len(ids) <= 100 else 2):  # among many ids, one is a stray
        yield Flaw(f"the id {lists[0]!r} is a list of several ends. Export a row for each of them")


def _rounded(ids: Column) -> Iterator[Flaw]:
    if len(rounded := ids.like(ROUNDED)):
        yield Flaw(f"a spreadsheet has rounded ids such as {rounded[0]}, which merges vertices. Export them as text")
