"""Matches vertices by id, by shell pattern or by CIDR range, as --ignore, mutes and rules do."""

import contextlib
import fnmatch
import ipaddress
import re
from collections.abc import Sequence

import numpy as np

from edgetide.connectors.events.id_options import Range, address_of
from edgetide.core.graph.arrays import Mask, Strings

EVERYTHING = "*"  # the only pattern that also covers changes of the whole network, and a dead feed


def check_pattern(pattern: str) -> str:
    """Raise ValueError for what is meant as a CIDR range and is none, such as 10.0.0.0/33 or fd00::/200."""
    host, _, length = pattern.partition("/")
    is_ipv4 = pattern.count(".") == 3 and "/" in pattern and not pattern.strip("0123456789./")
    if is_ipv4 or (length.isdecimal() and address_of(host)):
        ipaddress.ip_network(pattern, strict=False)
    return pattern


class Patterns:
    """
    >>> list(map(Patterns(["db-*", "10.0.0.0/24", "queue[1]"]).has, ["db-2", "10.0.0.7", "queue[1]", "10.0.1.7"]))
    [True, True, True, False]
    """

    def __init__(self, patterns: Sequence[str]) -> None:
        self._ranges: list[Range] = []
        for pattern in patterns:
            with contextlib.suppress(ValueError):
                self._ranges.append(ipaddress.ip_network(pattern, strict=False))
        self._patterns = frozenset(patterns)
        self._matches = re.compile("|".join(map(fnmatch.translate, patterns)) or "(?!)").match

    def has(self, name: str) -> bool:
        return name in self._patterns or bool(self._matches(name)) or self._in_range(name)

    def covers(self, vertices: Sequence[str]) -> bool:
        """Return whether the patterns cover a cause that has these vertices: one, a pair, or none for the network."""
        return EVERYTHING in self._patterns or any(map(self.has, vertices))

    def among(self, ids: Strings) -> Mask:
        """Return a mask of the ids that match."""
        return np.array(list(map(self.has, ids.to_pylist())), bool) if self._patterns else np.zeros(len(ids), bool)

    def _in_range(self, name: str) -> bool:
        """Return whether an id is an IP address in one of the ranges, or a prefix that lies wholly inside one."""
        host, _, length = name.partition("/")
        address = address_of(host) if self._ranges and (not length or length.isdecimal()) else None
        return address is not None and any(
            address in block and block.prefixlen <= int(length[:3] or 128) for block in self._ranges
        )
