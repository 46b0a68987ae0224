"""Flow logs of an Amazon VPC. A log without a header has the default columns of version 2."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgetide.connectors.events.formats.description import Clues, Format
from edgetide.connectors.events.weights import parse_weights
from edgetide.core.graph.arrays import Floats, Mask

DEFAULT_COLUMNS = (
    "version account-id interface-id srcaddr dstaddr srcport dstport protocol packets bytes start end action log-status"
)
LOSSES = ("no-route", "blackhole", "mtu-exceeded", "ttl-expired")  # a Transit Gateway counts these, and has no action
SYN, SYN_ACK = 2, 18  # TCP flags; these logs show an ACK only together with a SYN
SERVICE_PORTS = (  # these count as the server's port even if the other end's is lower, as it may be behind NAT
    *(22, 25, 53, 80, 123, 443, 445, 1433, 1521, 2049, 2379, 3000, 3306, 3389, 5432, 5439, 5672, 6379, 6443),
    *(8000, 8080, 8443, 9000, 9090, 9092, 9100, 9200, 10250, 11211, 27017, 50051),
)


def _is_reply(clues: Clues) -> Mask:
    """Return which rows go from a server back to its client. Each direction of a connection has its own row.

    The TCP handshake shows which end is the server. Without those flags the ports decide, and a rejected packet is
    never a reply, because no connection was open that it could answer.
    """
    src, dst, flags = (np.nan_to_num(parse_weights(clues(name), ".")) for name in ("src_port", "dst_port", "flags"))
    handshake = np.clip(flags, 0, 255).astype(int) & SYN_ACK
    by_ports = (_client_likeness(src) < _client_likeness(dst)) & (src > 0) & (dst > 0)
    rejected = np.asarray(pc.is_in(clues("action"), pa.array(["REJECT"])))
    return np.asarray(np.where(handshake & SYN, handshake == SYN_ACK, by_ports & ~rejected))


def _client_likeness(ports: Floats) -> Floats:
    return np.where(np.isin(ports, SERVICE_PORTS), ports - 2**16, ports)


VPC = Format(
    name="vpc",
    title="VPC flow log",
    time=("start",),
    src=("pkt-srcaddr", "srcaddr"),  # the latter may be the interface of a node or a gateway, and not the pod or host
    dst=("pkt-dstaddr", "dstaddr"),
    weights=("bytes",),
    ports=("dstport",),
    reply_ports=("srcport",),
    failed=("action=REJECT", "packets-lost!=0"),
    flows=True,
    absent=("-", ""),
    clues={"src_port": ("srcport",), "dst_port": ("dstport",), "flags": ("tcp-flags",), "action": ("action",)},
    is_reply=_is_reply,
    aliases={"packets-lost": tuple(f"packets-lost-{cause}" for cause in LOSSES)},
    headerless=tuple(DEFAULT_COLUMNS.split()),
    row=r"(\d+,)?2\s+\S+\s+eni-",
)

# Later versions have no default layout. These rows begin with the columns of version 2.
LATER_VPC = replace(
    VPC,
    row=r"\d+\s+\S+\s+eni-\S+(\s+[\da-f.:-]+){2}(\s+(\d{1,15}|-)){5}(\s+\d{10}){2}\s+(ACCEPT|REJECT|-)\s+[A-Z]+\b",
)
