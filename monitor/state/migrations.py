"""The stored format's number, and the steps that bring older state up to it.

A migration rewrites plain decoded documents: dicts, lists, numbers, text, and numpy or Arrow arrays. It imports none of
the monitor's classes, so it keeps working however they change. To change what is stored, raise FORMAT, add a step from
the old number here, and record the new shape as docs/code.md describes.
"""

from collections.abc import Callable
from typing import Any

Documents = dict[str, Any]  # by name: `progress`, and `KIND/NETWORK` for each kind of document that a network has

FORMAT = 1
STEPS: dict[int, Callable[[Documents], Documents]] = {}  # from each older format to the next


def migrate(documents: Documents, stored_format: int) -> Documents:
    for version in range(stored_format, FORMAT):
        documents = STEPS[version](documents)
    return documents
