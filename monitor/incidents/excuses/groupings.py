"""The ways in which vertices belong together by their ids: subnets, domains, and names that share a stem."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgetide.core.graph.arrays import Ints, Strings

STEMS = 3  # tokens that are taken off the end of an id, one after another
LAST_TOKEN = r"^(.*[^.:/_-][.:/_-]+)[^.:/_*-]+([.:/_-]+\*)?$"
NUMBERED = r"^(.*\D)\d+$"
DOMAIN = r"^[^.]+((\.[^.]+)*\.[^.\d]+)$"
OCTETS = re.compile(r"(\d{1,3}\.){1,3}\*")


def groupings(ids: Strings) -> Iterator[tuple[Ints, list[str]]]:
    """Yield each vertex's group, or -1, and the groups' patterns. The narrowest way of grouping comes first.

    >>> [names for _, names in groupings(pa.array(["10.3.0.7", "db2.paris.example"]))][:2]
    [['10.3.0.*', 'db2.paris.*'], ['10.3.*', 'db2.*']]
    """
    stems = ids
    for _ in range(STEMS):
        yield _numbered(stems := _replaced(stems, LAST_TOKEN, r"\1*"))
    yield _numbered(_replaced(ids, NUMBERED, r"\1*"))
    yield _numbered(_replaced(ids, DOMAIN, r"*\1"))


def as_range(pattern: str) -> str:
    """Write the pattern of an IPv4 subnet as a CIDR range, and leave any other as it is.

    >>> as_range("10.3.*"), as_range("web-*")
    ('10.3.0.0/16', 'web-*')
    """
    if not OCTETS.fullmatch(pattern):
        return pattern
    octets = pattern.split(".")[:-1]
    return ".".join([*octets, "0", "0", "0"][:4]) + f"/{8 * len(octets)}"


def _replaced(ids: Strings, pattern: str, replacement: str) -> Strings:
    """An id that does not match has no group."""
    replaced = pc.replace_substring_regex(ids, pattern, replacement)
    return pc.if_else(pc.equal(replaced, ids), pa.scalar(None, pa.string()), replaced)


def _numbered(patterns: Strings) -> tuple[Ints, list[str]]:
    coded = patterns.dictionary_encode()
    return coded.indices.fill_null(-1).to_numpy().astype(np.int64), coded.dictionary.to_pylist()
