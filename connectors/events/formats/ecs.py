"""Documents in the Elastic Common Schema: nested or with dotted names, and bare or as the hits of a search."""

from edgetide.connectors.events.formats.description import Format


def _paths(*names: str) -> tuple[str, ...]:
    return tuple(prefix + name for prefix in ("", "_source.") for name in names)


ECS = Format(
    name="ecs",
    title="Elastic Common Schema",
    time=_paths("event.start", "@timestamp"),  # a flow is stamped when it is exported, long after it began
    src=_paths("source.ip", "source.address", "client.ip"),
    dst=_paths("destination.ip", "destination.address", "server.ip"),
    weights=_paths("network.bytes", "source.bytes"),
    ports=_paths("destination.port", "server.port"),
    failed=_paths("event.outcome=failure"),
    flows=True,
    omitted=("network.bytes", "network.packets", "source.bytes", "destination.bytes"),
)
