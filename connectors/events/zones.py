"""Finds the UTC offset that the name of a time zone in a timestamp stands for."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

# Hours ahead of UTC. Names that several regions use, such as CST, IST and BST, are known only through --timezone.
OFFSETS = {
    "UTC": 0,
    "UT": 0,
    "GMT": 0,
    "Z": 0,
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "MSK": 3,
    "WAT": 1,
    "CAT": 2,
    "SAST": 2,
    "EAT": 3,
    "PKT": 5,
    "WIB": 7,
    "HKT": 8,
    "SGT": 8,
    "JST": 9,
    "KST": 9,
    "AWST": 8,
    "ACST": 9.5,
    "ACDT": 10.5,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
    "EST": -5,
    "EDT": -4,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
    "AKST": -9,
    "AKDT": -8,
    "HST": -10,
}
MAIL_OFFSETS = OFFSETS | {"CST": -6}  # RFC 5322 settles it for the dates of mail
NAME = r"(?![AP]M\b)[A-Z]{2,5}|[A-Z][A-Za-z]+(?:/[A-Za-z][\w+-]*){1,2}"
NAMED = re.compile(rf"(:\d\d(?:[.,]\d+)?(?: ?[APap][Mm])?) ?[\[(]?({NAME})[\])]?( \d{{4}})?$")
AFTER_OFFSET = re.compile(rf"(:\d\d.*(?:[+-]\d\d:?\d\d|\dZ| GMT| UTC?)) ?(?:\([^()]*\)|\[[^\[\]]*\]| (?:{NAME}))$")


def without_zone_name(text: str) -> tuple[str, str | None]:
    """Split a time from the name of its zone. A name or a comment that only follows an offset is dropped.

    >>> without_zone_name("Mon Mar 17 09:00:07 EDT 2025"), without_zone_name("17 Mar 2025 09:00 -0700 (PDT)")
    (('Mon Mar 17 09:00:07 2025', 'EDT'), ('17 Mar 2025 09:00 -0700', None))
    """
    text = AFTER_OFFSET.sub(r"\1", text)
    found = NAMED.search(text)
    return (text[: found.start()] + found[1] + (found[3] or ""), found[2]) if found else (text, None)


def zone_named(name: str, local: datetime, zone: tzinfo, is_mail: bool = False) -> tzinfo | None:
    """Return the zone of this name at a local time, or None if it is unknown. The names of `zone` come first."""
    if "/" in name:
        try:
            return ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            return None
    for moment in (local, local.replace(fold=1), datetime(local.year, 1, 15), datetime(local.year, 7, 15)):
        if zone.tzname(moment) == name:
            return timezone(zone.utcoffset(moment) or timedelta())
    hours = (MAIL_OFFSETS if is_mail else OFFSETS).get(name)
    return None if hours is None else timezone(timedelta(hours=hours))
