"""Normalises the different spellings of an address or a name, so that they become one vertex."""

import re
import unicodedata
from functools import lru_cache

import numpy as np
import pyarrow.compute as pc

from edgetide.connectors.events.id_options import REMEMBERED_IDS, address_of
from edgetide.core.graph.arrays import Strings

MAC = re.compile(r"[\da-f]{2}([:-][\da-f]{2}){5}", re.IGNORECASE | re.ASCII)
DOTTED_NAME = re.compile(r"([a-z\d_-]+\.){2,}[a-z]{2,}\.?", re.IGNORECASE | re.ASCII)
# The top-level domains that show a dotted name to be a host's. Those that also end names in code, such as app, id, info
# and py, are left out.
DOMAIN = re.compile(
    "arpa|com|corp|edu|gov|internal|io|lan|local|localdomain|mil|net|org"
    "|at|au|be|br|ca|ch|cn|cz|de|dk|es|eu|fi|fr|it|jp|kr|mx|nl|no|nz|pt|ru|se|tw|ua|uk|us|za"
)
INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))
# Any id that `plain_form` changes matches this, which is quick to test for many ids at once.
MAY_DIFFER = r"[^!-~]|:|(^|\.)0\d+\.|\.0\d+$|^(..-){5}..$|\..*\.$|[A-Z].*\.|\..*[A-Z]"


def other_forms(ids: Strings) -> dict[int, str]:
    """Return the plain form of each id that is not in it, by the id's position."""
    doubtful = np.flatnonzero(np.asarray(pc.match_substring_regex(ids, MAY_DIFFER)))
    written = zip(doubtful.tolist(), ids.take(doubtful).to_pylist(), strict=True)
    return {place: plain for place, name in written if (plain := plain_form(name)) != name}


@lru_cache(REMEMBERED_IDS)
def plain_form(name: str) -> str:
    """Return the normal form of an id. Two ids get the same form only if they certainly mean the same thing.

    Case matters, except in addresses and full host names.

    >>> [plain_form(each) for each in ("::ffff:10.0.0.7", "2001:0DB8:0::1", "AA-BB-CC-00-11-22", "DB.Example.org.")]
    ['10.0.0.7', '2001:db8::1', 'aa:bb:cc:00:11:22', 'db.example.org']
    >>> [plain_form(each) for each in ("Ada\\xa0North", "ada north", "007", "fe80::01%eth0")]
    ['Ada North', 'ada north', '007', 'fe80::1%eth0']
    """
    text = " ".join(unicodedata.normalize("NFC", name).translate(INVISIBLE).split()) or name
    if MAC.fullmatch(text):
        return text.lower().replace("-", ":")
    bare = text[1:-1] if text[0] + text[-1] == "[]" else text
    if address := address_of(bare):
        return str(address) + "".join(bare.partition("%")[1:])
    name = text.removesuffix(".")
    return name.lower() if DOTTED_NAME.fullmatch(text) and _is_host(name) else text


def _is_host(name: str) -> bool:
    """Return whether a dotted name is surely a host name, and not the name of a class.

    A class name starts with a domain such as `com`, or has a capital letter in its last part.

    >>> [_is_host(each) for each in ("DC1.CORP.LOCAL", "Db.example.org", "com.shop.Order", "com.Shop.io", "a.b.Net")]
    [True, True, False, False, False]
    """
    first, *_, last = name.split(".")
    is_reversed = first in ("com", "org", "net", "io", "edu")
    return bool(DOMAIN.fullmatch(last.lower())) and not is_reversed and (last.islower() or name.isupper())
