"""Suricata's EVE log, of which only the flow records are edges."""

from edgetide.connectors.events.formats.description import Format

SURICATA = Format(
    name="suricata",
    title="Suricata log",
    time=("timestamp",),
    src=("src_ip",),
    dst=("dest_ip",),
    flows=True,
    marks=("flow_id", "stats", "in_iface"),
    only=("event_type", "flow"),
)
