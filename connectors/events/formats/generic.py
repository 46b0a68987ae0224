"""An edge list that follows no standard, recognised by the usual names of its columns."""

from edgetide.connectors.events.formats.description import Format

GENERIC = Format(
    name="edges",
    title="edge list",
    time=(
        *("ts", "timestamp", "time", "datetime", "t", "event_time", "epoch", "start_time"),
        *("date", "day", "day_of_month", "month", "year"),
    ),
    # Beside `src_ip`, a `source` column is more likely where the log came from.
    src=(
        *("src", "src_ip", "source_ip", "src_id", "source_id", "source", "from", "sender", "origin"),
        *("node1", "person1", "u"),
    ),
    dst=(
        *("dst", "dst_ip", "dest_ip", "destination_ip", "dst_id", "target_id", "target", "destination", "dest"),
        *("to", "receiver", "recipient", "node2", "person2", "v"),
    ),
    traffic=False,
)
