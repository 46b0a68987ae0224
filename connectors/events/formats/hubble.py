"""The flows that Cilium's Hubble observes in a Kubernetes cluster."""

from edgetide.connectors.events.formats.description import Format


def _end(side: str) -> tuple[str, ...]:
    """Return the paths that may name one end of a flow: its workload, or else its pod, or else its address.

    `a+b` joins two values with a slash. Hubble writes a flow either bare or inside a `flow` object.
    """
    choices = (
        f"@{side}.namespace+@{side}.workloads.0.name",
        f"@{side}.namespace+@{side}.pod_name",
        f"@IP.{side}",
    )
    return tuple(choice.replace("@", prefix) for prefix in ("flow.", "") for choice in choices)


HUBBLE = Format(
    name="hubble",
    title="Hubble flows",
    time=("flow.time", "time"),
    src=_end("source"),
    dst=_end("destination"),
    marks=("node_name", "lost_events", "node_status"),
    absent=("",),
)
