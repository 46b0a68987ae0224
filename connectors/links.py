"""Fills in the templates of --link, which lead from an incident to its raw events in another tool."""

import json
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple
from urllib.parse import quote, urlsplit

from pydantic import Field, field_validator

from edgetide.connectors.options import Options

PLACEHOLDER = re.compile(r"\{(\w+)((?::\w+)*)\}")  # other braces stay, as a Loki query needs
TEMPLATE = re.compile(r"(?:(?P<name>[^=:/]+)=)?(?P<url>https?://[^/?#{}\s]+(?:[/?#].*)?)", re.IGNORECASE)
LOGIN = re.compile(r"^(.*?://)[^/?#]*@")
NAMES = ("vertex", "network", *(f"{end}{unit}" for end in ("from", "to") for unit in ("", "_s", "_ms")))
ESCAPES: dict[str, Callable[[str], str]] = {  # for a value that stands inside a quoted string of that language
    "json": lambda text: json.dumps(text, ensure_ascii=False)[1:-1],
    "rison": lambda text: text.replace("!", "!!").replace("'", "!'"),
}
URL_MARKS = "%/:?#[]@!$&'()*+,;="


def without_login(url: str) -> str:
    """Return a URL that leads to the same place, and leaves it to the browser to ask for a login.

    >>> without_login("https://me:secret@logs.example/?user=a@b")
    'https://logs.example/?user=a@b'
    """
    return LOGIN.sub(r"\1", url)


class Link(NamedTuple):
    name: str
    url: str


@dataclass(frozen=True)
class LinkTemplate:
    name: str
    url: str

    @classmethod
    def parse(cls, text: str) -> "LinkTemplate":
        if not (parts := TEMPLATE.fullmatch(text.strip())):
            raise ValueError("write NAME=URL, with an http:// or https:// URL whose host has no placeholder")
        if not re.search(r"(^[^:]*|\]|:\d*)$", urlsplit(parts["url"]).netloc):  # a slash in a password ends the host
            raise ValueError("write NAME=URL, with no login, and with a number as the port")
        for found in PLACEHOLDER.finditer(parts["url"]):
            if found[1] not in NAMES:
                raise ValueError(f"{found[0]} is unknown; use {', '.join(f'{{{name}}}' for name in NAMES)}")
            if not ESCAPES.keys() >= set(found[2].split(":")[1:]):
                raise ValueError(f"{found[0]} has an unknown escape; use {' or '.join(ESCAPES)}")
        return cls((parts["name"] or urlsplit(parts["url"]).hostname or "").strip(), parts["url"])

    def filled(self, values: dict[str, str]) -> Link | None:
        """Return the link, or None if a value is lacking. Each value gets its escapes, and then is percent-encoded.

        >>> LinkTemplate.parse('https://logs.example/?q={job="x"} |= "{vertex:json}"').filled({"vertex": 'a"&b'}).url
        'https://logs.example/?q=%7Bjob=%22x%22%7D%20%7C=%20%22a%5C%22%26b%22'
        """
        first, *rest = PLACEHOLDER.split(self.url)
        pieces = [quote(first, safe=URL_MARKS)]
        for name, escapes, literal in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
            if (value := values.get(name)) is None:
                return None
            for escape in escapes.split(":")[1:]:
                value = ESCAPES[escape](value)
            pieces += [quote(value, safe=""), quote(literal, safe=URL_MARKS)]
        return Link(self.name, "".join(pieces))


class LinkSettings(Options):
    """Links"""

    link: list[str] = Field(
        default=[],
        description="A link to the raw events, as NAME=URL, to show on pages and in notifications. The URL may "
        "contain {vertex}, {network}, {from} and {to}. For Unix times, use {from_s}, {from_ms}, {to_s} and {to_ms}. A "
        "login in the URL is removed.",
    )

    @field_validator("link")
    @classmethod
    def _valid_templates(cls, templates: list[str]) -> list[str]:
        """Links are stored with the state and shown to all who read a report, so they must not hold a login."""
        templates = list(map(without_login, templates))
        for text in templates:
            LinkTemplate.parse(text)
        return templates


def links_for(templates: Iterable[str], network: str, vertex: str | None, start: float, end: float) -> list[Link]:
    """Return the links to the events of a period. Without a vertex, the templates that need one give none."""
    values = {"network": network} | ({} if vertex is None else {"vertex": vertex})
    for name, moment in (("from", start), ("to", end)):
        values[name] = datetime.fromtimestamp(moment, UTC).isoformat().replace("+00:00", "Z")
        values |= {f"{name}_s": f"{moment:.0f}", f"{name}_ms": f"{1000 * moment:.0f}"}
    return [link for text in templates if (link := LinkTemplate.parse(text).filled(values))]
