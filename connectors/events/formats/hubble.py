"""The flows that Cilium's Hubble observes in a Kubernetes cluster."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgetide.connectors.events.formats.description import Clues, Format
from edgetide.core.graph.arrays import Mask

PREFIXES = ("flow.", "")  # Hubble writes a flow either inside a `flow` object or bare
SIDES = ("source", "destination")
RANDOM = "[bcdfghjklmnpqrstvwxz2456789]"  # the characters of the suffixes that Kubernetes makes up
POD_SUFFIX = re.compile(
    rf"""-(?: (?:[0-9a-f]{{8,10}}|{RANDOM}{{6,10}})-[a-z0-9]{{5}}  # of a Deployment or a CronJob
          | [4-9bcdf]{{0,10}}{RANDOM}{{5}}  # of a DaemonSet or a Job, or of a Deployment whose name had to be cut
          | \d+  # of a StatefulSet
    )$""",
    re.VERBOSE,
)


def workload_of(pod: str) -> str:
    """Return the workload that a pod's name was made from. Hubble itself knows it only for the pods on its own node.

    >>> [workload_of(pod) for pod in ("cart-6c8d9f7b54-k2x7q", "kube-proxy-x7k2p", "db-0", "debug-shell")]
    ['cart', 'kube-proxy', 'db', 'debug-shell']
    """
    return POD_SUFFIX.sub("", pod) or pod


def _end(side: str) -> tuple[str, ...]:
    """Return the paths that may name one end of a flow: its workload, or else its pod, or else its address.

    `a+b` joins two values with a slash.
    """
    choices = (f"@{side}.namespace+@{side}.workloads.0.name", f"@{side}.namespace+@{side}.pod_name", f"@IP.{side}")
    return tuple(choice.replace("@", prefix) for prefix in PREFIXES for choice in choices)


def _ports(side: str) -> tuple[str, ...]:
    return tuple(f"{prefix}l4.{protocol}.{side}_port" for prefix in PREFIXES for protocol in ("TCP", "UDP", "SCTP"))


def _is_reply(clues: Clues) -> Mask:
    return np.asarray(pc.is_in(pc.utf8_lower(clues("reply")), pa.array(["true"])))


HUBBLE = Format(
    name="hubble",
    title="Hubble flows",
    time=("flow.time", "time"),
    src=_end("source"),
    dst=_end("destination"),
    ports=_ports("destination"),
    reply_ports=_ports("source"),
    failed=tuple(f"{prefix}verdict=DROPPED,ERROR" for prefix in PREFIXES),
    marks=("node_name", "lost_events", "node_status", "l4"),
    absent=("",),
    clues={"reply": tuple(prefix + name for prefix in PREFIXES for name in ("is_reply", "reply"))},
    is_reply=_is_reply,
    vertex_of={f"{prefix}{side}.pod_name": workload_of for prefix in PREFIXES for side in SIDES},
)
