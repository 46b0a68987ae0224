"""The key=value logs of a FortiGate firewall. Older ones have no `eventtime`, and are read as any edge list is."""

from edgetide.connectors.events.formats.description import Format

# A long session is logged every two minutes, with its running totals and with what was added since its last record.
TOTALS = {"sentbyte": "sentdelta", "rcvdbyte": "rcvddelta", "sentpkt": "sentpktdelta", "rcvdpkt": "rcvdpktdelta"}

FORTIGATE = Format(
    name="fortigate",
    title="FortiGate log",
    time=("eventtime",),
    src=("srcip",),
    dst=("dstip",),
    weights=("sentdelta", "sentbyte"),
    ports=("dstport",),
    failed=("action=deny,timeout,ip-conn",),
    marks=("devname", "devid", "logid", "sentbyte"),
    absent=("",),
    omitted=("sentbyte", "rcvdbyte", "sentpkt", "rcvdpkt", "duration", *TOTALS.values()),
    aliases={name: (delta, total) for total, delta in TOTALS.items() for name in (delta, total)},
)
