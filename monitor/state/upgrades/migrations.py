"""The stored format's number, and the steps that bring older state up to it.

A migration rewrites plain decoded documents: dicts, lists, numbers, text, and numpy or Arrow arrays. It does not use
the monitor's classes, so it keeps working however they change. __init__.py lists the steps for changing a stored field.
"""

from collections.abc import Callable
from typing import Any

from edgetide.monitor.state.upgrades.format_1 import to_format_2
from edgetide.monitor.state.upgrades.format_2 import to_format_3
from edgetide.monitor.state.upgrades.format_3 import to_format_4

Documents = dict[str, Any]  # by name: `progress`, and `KIND/NETWORK` for each kind of document that a network has

FORMAT = 4
STEPS: dict[int, Callable[[Documents], Documents]] = {
    1: to_format_2,
    2: to_format_3,
    3: to_format_4,
}  # from each older format to the next


def migrate(documents: Documents, stored_format: int) -> Documents:
    for version in range(stored_format, FORMAT):
        documents = STEPS[version](documents)
    return documents
