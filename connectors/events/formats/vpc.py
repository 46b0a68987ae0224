"""Flow logs of an Amazon VPC. A log without a header has the default columns of version 2."""

from edgetide.connectors.events.formats.description import Format

DEFAULT_COLUMNS = (
    "version account-id interface-id srcaddr dstaddr srcport dstport protocol packets bytes start end action log-status"
)
VPC = Format(
    name="vpc",
    title="VPC flow log",
    time=("start",),
    src=("srcaddr",),
    dst=("dstaddr",),
    flows=True,
    absent=("-", ""),
    headerless=tuple(DEFAULT_COLUMNS.split()),
    row=r"2 \S+ eni-",
)
