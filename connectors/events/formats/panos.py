"""The traffic log of a Palo Alto Networks firewall, as CSV from syslog or from an export."""

from edgetide.connectors.events.formats.description import Format

COLUMNS = (
    "prefix receive_time serial type subtype config_version time_generated src dst natsrc natdst rule srcuser dstuser "
    "app vsys from_zone to_zone inbound_if outbound_if logset time_logged sessionid repeatcnt sport dport natsport "
    "natdport flags proto action bytes bytes_sent bytes_received packets start elapsed category"
)

PANOS = Format(
    name="panos",
    title="PAN-OS traffic log",
    time=("time_generated", "Generate Time"),
    src=("src", "Source address"),
    dst=("dst", "Destination address"),
    marks=("receive_time",),
    only=("type", "TRAFFIC"),
    clues={"stage": ("subtype", "Threat/Content Type")},
    repeats=("start",),
    weights=("bytes",),
    ports=("dport", "Destination Port"),
    failed=("action=deny,drop,drop-icmp,reset-both,reset-client,reset-server",),
    headerless=tuple(COLUMNS.split()),
    row=r"[^,]*,\d{4}/\d\d/\d\d [\d:]+,[^,]*,(TRAFFIC|THREAT),",
)
