"""Looks through vertex ids for signs that they do not mean what they say, and names the setting that mends each."""

import glob
import shlex
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from edgetide.connectors.events.id_options import WITH_PORT, WITH_ZERO_FRACTION
from edgetide.core.graph.arrays import Strings

ADDRESS = r"^(\d{1,3}(\.\d{1,3}){3}|[\da-fA-F]*:[\da-fA-F]*:[\da-fA-F:.]*)(/\d+)?$"
NUMBER = r"^\d+(\.\d+)?$"
ROUNDED = r"^\d[.,]\d{1,6}E\+\d\d$"
PLACEHOLDERS = ("-", "--", "?", ".", "\\N", "NULL", "NaN", "N/A", "n/a", "#N/A", "<NA>", "<nil>", "(empty)", "(null)")
# These may be real names, and so count only among ids that are nearly all addresses or numbers.
DOUBTFUL = ("na", "nan", "null", "none", "nil", "unknown", "undefined", "missing", "-1")
NEARLY_ALL = 0.8


def id_warnings(ids: Strings) -> list[str]:
    """Return a sentence for each kind of suspicious id among the distinct ids of a network."""
    return list(_warnings(ids)) if len(ids) else []


def are_addresses(ids: Strings) -> bool:
    return 2 * (len(_matching(ids, ADDRESS)) + len(_sockets(ids))) > len(ids)


def _warnings(ids: Strings) -> Iterator[str]:
    if found := _placeholders(ids):
        flags = " ".join(f"--ignore{'=' if each[:1] == '-' else ' '}{shlex.quote(glob.escape(each))}" for each in found)
        yield (
            f"the id {' and '.join(map(repr, found))} looks like a placeholder for a missing end, and would be one "
            f"busy vertex. To leave out its events, pass {flags}"
        )
    fractions = _matching(ids, WITH_ZERO_FRACTION)
    wholes = pc.extract_regex(fractions, WITH_ZERO_FRACTION).field("whole")
    if (first := pc.index(pc.is_in(wholes, ids), True).as_py()) >= 0:
        yield (
            f"the ids {str(fractions[first])!r} and {str(wholes[first])!r} count as two vertices. If they are one, "
            "pass --integer-ids"
        )
    if len(sockets := _sockets(ids)):
        yield (
            f"ids such as {str(sockets[0])!r} end in a port, so every connection of a client is a new vertex. "
            "To count hosts, pass --drop-ports"
        )
    if len(rounded := _matching(ids, ROUNDED)):
        yield f"a spreadsheet has rounded ids such as {rounded[0]}, which merges vertices. Export them as text"


def _placeholders(ids: Strings) -> list[str]:
    certain = pc.is_in(ids, pa.array(PLACEHOLDERS))
    possible = pc.or_(certain, pc.is_in(pc.utf8_lower(ids), pa.array(DOUBTFUL)))
    if not possible.true_count:
        return []
    is_numeric = len(_matching(ids, f"{ADDRESS}|{NUMBER}|{WITH_PORT}")) >= NEARLY_ALL * possible.false_count
    return sorted(ids.filter(possible if is_numeric else certain).to_pylist())


def _sockets(ids: Strings) -> Strings:
    """Return the ids that end in a port. An id such as `user:17` does not count, since its first part is no host."""
    return _matching(_matching(ids, WITH_PORT), r"[.\[]")


def _matching(ids: Strings, pattern: str) -> Strings:
    return ids.filter(pc.match_substring_regex(ids, pattern))
