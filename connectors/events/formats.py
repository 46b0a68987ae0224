"""The formats that are recognised, each a description of its fields.

A field lists alternatives, and a row takes the first that it has. `a+b` joins two values with a slash.
"""

from dataclasses import dataclass

VPC_COLUMNS = (
    "version account-id interface-id srcaddr dstaddr srcport dstport protocol packets bytes start end action log-status"
)


@dataclass(frozen=True)
class Format:
    name: str
    time: tuple[str, ...]
    src: tuple[str, ...]
    dst: tuple[str, ...]
    marks: tuple[str, ...] = ()  # any one of these columns shows the format; by default, having all three fields does
    only: tuple[str, str] | None = None  # rows are edges only where this column has this value
    absent: tuple[str, ...] = ()  # an end with one of these values makes the row no edge, which is not an error
    omitted: tuple[str, ...] = ()  # weights that a JSON row leaves out when they are unset, and that then count as 0
    footer: str | None = None  # from a line that starts so until the next header, nothing is an edge
    headerless: tuple[str, ...] = ()  # the columns of a file without a header
    row: str | None = None  # a pattern that only the start of such a file's rows matches


def _hubble_end(side: str) -> tuple[str, ...]:
    """The workload, or else the pod, or else the address; Hubble writes flows bare or inside `flow`."""
    choices = (
        f"@{side}.namespace+@{side}.workloads.0.name",
        f"@{side}.namespace+@{side}.pod_name",
        f"@IP.{side}",
    )
    return tuple(choice.replace("@", prefix) for prefix in ("flow.", "") for choice in choices)


GENERIC = Format(
    "edges",
    time=("ts", "timestamp", "time", "datetime", "t", "event_time", "epoch", "start_time", "date", "day", "month"),
    # Beside `src_ip`, a `source` column is more likely where the log came from.
    src=("src", "src_ip", "source_ip", "src_id", "source_id", "source", "from", "sender", "origin", "node1", "u"),
    dst=(
        *("dst", "dst_ip", "dest_ip", "destination_ip", "dst_id", "target_id", "target", "destination", "dest"),
        *("to", "receiver", "recipient", "node2", "v"),
    ),
)
FORMATS = (
    Format(
        "zeek",
        ("ts",),
        ("id.orig_h",),
        ("id.resp_h",),
        absent=("-",),
        omitted=("orig_bytes", "resp_bytes", "duration"),
        headerless=("ts", "uid", "id.orig_h", "id.orig_p", "id.resp_h", "id.resp_p"),
        row=r"\d+\.\d{6}\tC\w+\t",
    ),
    Format(
        "suricata",
        ("timestamp",),
        ("src_ip",),
        ("dest_ip",),
        marks=("flow_id", "stats", "in_iface"),
        only=("event_type", "flow"),
    ),
    Format(
        "goflow2",
        ("time_flow_start_ns", "time_received_ns", "TimeFlowStart", "TimeReceived"),
        ("src_addr", "SrcAddr"),
        ("dst_addr", "DstAddr"),
        absent=("",),
    ),
    Format(
        "hubble",
        ("flow.time", "time"),
        _hubble_end("source"),
        _hubble_end("destination"),
        marks=("node_name", "lost_events", "node_status"),
        absent=("",),
    ),
    Format(
        "vpc",
        ("start",),
        ("srcaddr",),
        ("dstaddr",),
        absent=("-", ""),
        headerless=tuple(VPC_COLUMNS.split()),
        row=r"2 \S+ eni-",
    ),
    Format(
        "nfdump",
        ("ts", "firstSeen"),
        ("sa", "srcAddr"),
        ("da", "dstAddr"),
        footer="Summary",
        headerless=("ts", "te", "td", "sa", "da"),
    ),
    Format("sociopatterns", ("t",), ("i",), ("j",), headerless=("t", "i", "j")),
    GENERIC,
)
CONTAINERS = {"csv": ",", "tsv": "\t", "ssv": " ", "jsonl": None, "json": None, "parquet": None}  # and their delimiters
FORMAT_NAMES = (*(known.name for known in FORMATS if known is not GENERIC), *CONTAINERS)
