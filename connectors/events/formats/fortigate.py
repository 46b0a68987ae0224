"""The key=value logs of a FortiGate firewall. Older ones have no `eventtime`, and are read as any edge list is."""

from edgetide.connectors.events.formats.description import BetterField, Format

TOTALS = {"sentbyte": "sentdelta", "rcvdbyte": "rcvddelta", "sentpkt": "sentpktdelta", "rcvdpkt": "rcvdpktdelta"}
WHY = "{0} is a running total, which counts a long session again at each record. Pass --weight {1}"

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
    better=tuple(BetterField("weight", delta, total, WHY.format(total, delta)) for total, delta in TOTALS.items()),
)
