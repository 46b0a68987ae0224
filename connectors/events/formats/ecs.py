"""Documents in the Elastic Common Schema: nested or with dotted names, and bare or as the hits of a search."""

from edgetide.connectors.events.formats.description import BetterField, Format


def _paths(*names: str) -> tuple[str, ...]:
    return tuple(prefix + name for prefix in ("", "_source.") for name in names)


ECS = Format(
    name="ecs",
    title="Elastic Common Schema",
    time=_paths("@timestamp"),
    src=_paths("source.ip", "source.address", "client.ip"),
    dst=_paths("destination.ip", "destination.address", "server.ip"),
    weights=_paths("network.bytes", "source.bytes"),
    ports=_paths("destination.port", "server.port"),
    failed=_paths("event.outcome=failure"),
    omitted=("network.bytes", "network.packets", "source.bytes", "destination.bytes"),
    better=tuple(
        BetterField("time", start, stamp, f"{stamp} may be long after a flow began. For its start, pass --time {start}")
        for start, stamp in zip(_paths("event.start"), _paths("@timestamp"), strict=True)
    ),
)
