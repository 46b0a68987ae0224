"""The edge lists of the KONECT collection, whose first line is a comment that gives the kind of network."""

from edgetide.connectors.events.formats.description import Format

KONECT = Format(
    name="konect",
    title="KONECT edge list",
    time=("unix_time",),
    src=("from",),
    dst=("to",),
    traffic=False,
    headerless=("from", "to", "weight", "unix_time"),
    banner=r"%\s*(sym|asym|bip)\b",
)
