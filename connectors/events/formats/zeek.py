"""Zeek's connection log, as tab-separated text or as JSON."""

from edgetide.connectors.events.formats.description import Format

ZEEK = Format(
    name="zeek",
    title="Zeek log",
    time=("ts",),
    src=("id.orig_h",),
    dst=("id.resp_h",),
    flows=True,
    absent=("-",),
    omitted=("orig_bytes", "resp_bytes", "duration"),
    headerless=("ts", "uid", "id.orig_h", "id.orig_p", "id.resp_h", "id.resp_p"),
    row=r"\d+\.\d{6}\tC\w+\t",
)
