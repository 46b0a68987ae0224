"""The settings that rewrite vertex ids before edges are counted. Without them, ids stay exactly as written."""

import contextlib
import ipaddress
import re
from collections.abc import Callable
from functools import cached_property, lru_cache

from pydantic import Field, ValidationInfo, field_validator

from edgetide.connectors.options import Options

Address = ipaddress.IPv4Address | ipaddress.IPv6Address
Range = ipaddress.IPv4Network | ipaddress.IPv6Network
Rewrite = Callable[[str], str]

PRIVATE = ("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "fc00::/7")
IPV6_PREFIX = 64  # unless --fold gives one
# An address or a host name and then a port. An address may follow a scheme or Java's slash, and a firewall's interface
# may follow the port. tcpdump puts a dot between them, BIND a #, and Cisco a slash. Up to /39, that is a range.
WITH_PORT = (
    r"^(?:(?:\w+://|/|::ffff:)?(?P<ipv4>\d{1,3}(?:\.\d{1,3}){3})(?:[:.#]\d{1,5}|/(?:[4-9]\d|\d{3,5}))(?::[A-Za-z].*)?"
    r"|(?:\w+://|/)?\[(?P<ipv6>[^\]]*:[^\]]*)\]:\d{1,5}|(?P<host>[A-Za-z][\w.-]*):\d{1,5})$"
)
WITH_ZERO_FRACTION = r"^(?P<whole>-?\d+)[.,]0+$"
REMEMBERED_IDS = 2**17


class IdOptions(Options):
    """Vertex ids"""

    fold: str | None = Field(
        default=None,
        description="Replace each IP address by its prefix of this length, such as 24. IPv6 addresses get a /64 "
        "prefix, unless you give a second length, as in 24,48.",
    )
    own: list[str] = Field(
        default=[],
        description="CIDR ranges whose addresses --fold leaves unchanged. The word `private` stands for all private "
        "ranges.",
    )
    drop_ports: bool = Field(default=False, description="Read an id such as 10.0.0.7:443 as its address alone.")
    integer_ids: bool = Field(default=False, description="Read an id such as 8.0 as 8.")
    lowercase_ids: bool = Field(default=False, description="Read ids in lower case, so that WEB01 and web01 are one.")
    placeholders: str | None = Field(
        default=None,
        description="Ids that stand for a missing source or destination, such as NULL,unknown. Rows that have one are "
        "skipped.",
    )
    id_prefixes: str | None = Field(
        default=None,
        description="Two prefixes that keep sources and destinations apart. With user,item, the source 1 becomes "
        "user/1 and the destination 1 becomes item/1.",
    )

    @field_validator("placeholders", "id_prefixes")
    @classmethod
    def _listed(cls, text: str | None, info: ValidationInfo) -> str | None:
        """An empty value says that there are none, so that advice does not choose any."""
        names = [name.strip() for name in text.split(",")] if text else []
        if names and info.field_name == "id_prefixes" and (len(names) != 2 or not all(names) or names[0] == names[1]):
            raise ValueError("give one prefix for the sources and another for the destinations, as in user,item")
        return ",".join(names) or None

    @field_validator("fold")
    @classmethod
    def _prefix_lengths(cls, text: str | None) -> str | None:
        found = re.fullmatch(r"/?([0-9]{1,2})(?:, ?/?([0-9]{1,3}))?", text or "0")
        if not found or int(found[1]) > 32 or int(found[2] or 0) > 128:
            raise ValueError("give an IPv4 prefix length up to 32, and perhaps an IPv6 one up to 128, as in 24,48")
        return f"{int(found[1])},{int(found[2] or IPV6_PREFIX)}" if text else None

    @field_validator("own")
    @classmethod
    def _own_ranges(cls, given: list[str], info: ValidationInfo) -> list[str]:
        if given and info.data.get("fold", "refused already") is None:
            raise ValueError("this only says what --fold leaves alone, so pass --fold too, as in --fold 24")
        names = [name.strip() for each in given for name in each.split(",")]
        ranges = [each for name in names for each in (PRIVATE if name == "private" else [name])]
        try:
            return sorted({str(ipaddress.ip_network(each, strict=False)) for each in ranges})
        except ValueError:
            raise ValueError("give CIDR ranges such as 10.0.0.0/8, or the word private") from None

    @cached_property
    def rewrite_ends(self) -> tuple[Rewrite, Rewrite] | None:
        """The functions that these settings apply to sources and to destinations, or None if they change nothing."""
        lengths = dict(zip((4, 6), map(int, self.fold.split(",")), strict=True)) if self.fold else None
        own = list(map(ipaddress.ip_network, self.own))

        @lru_cache(REMEMBERED_IDS)
        def rewrite(name: str) -> str:
            name = name.lower() if self.lowercase_ids else name
            for is_wanted, pattern in ((self.integer_ids, WITH_ZERO_FRACTION), (self.drop_ports, WITH_PORT)):
                if is_wanted and (found := re.match(pattern, name)):
                    name = found[found.lastindex or 0]
            address = address_of(name) if lengths else None
            if not lengths or address is None or any(address in block for block in own):
                return name
            prefix = ipaddress.ip_network((address, lengths[address.version]), strict=False)
            return name if prefix.num_addresses == 1 else str(prefix)

        if self.id_prefixes:
            src, dst = self.id_prefixes.split(",")
            return lambda name: f"{src}/{rewrite(name)}", lambda name: f"{dst}/{rewrite(name)}"
        return (rewrite, rewrite) if self.fold or self.drop_ports or self.integer_ids or self.lowercase_ids else None

    @cached_property
    def absent_ids(self) -> tuple[str, ...]:
        return tuple(self.placeholders.split(",")) if self.placeholders else ()


def address_of(name: str) -> Address | None:
    """Return the IP address that an id is, if any. Leading zeros are allowed, and IPv4 inside IPv6 counts as IPv4.

    >>> address_of("010.000.0.7"), address_of("::ffff:10.0.0.7"), address_of("db")
    (IPv4Address('10.0.0.7'), IPv4Address('10.0.0.7'), None)
    """
    with contextlib.suppress(ValueError):
        address = ipaddress.ip_address(re.sub(r"\b0+(?=\d)", "", name.partition("%")[0]))
        return getattr(address, "ipv4_mapped", None) or address
    return None
