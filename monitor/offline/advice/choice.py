"""The advice on one setting."""

from typing import NamedTuple

Value = str | bool


class Choice(NamedTuple):
    value: Value | None  # None or False leaves the setting unset
    reason: str  # a sentence for the user
    is_sure: bool = True  # more of a live stream is unlikely to change it


def given(value: Value | None) -> Choice:
    return Choice(value, "This was given.")
