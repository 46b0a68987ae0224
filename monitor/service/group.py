"""What a worker knows of its consumer group, so that its web server can answer for all the workers."""

import contextlib
import ipaddress
import secrets
import socket
from dataclasses import dataclass

from edgetide.connectors.kafka.assignors import Peer

WORKER_ID = secrets.token_hex(8)  # of this process


@dataclass(frozen=True, kw_only=True)
class Group:
    """A worker's view of its consumer group. A monitor without Kafka has an empty one.

    This object is replaced and never changed in place, because the web server's threads read it.
    """

    partitions: int = 0  # of the input topic; taken to be 1 until the worker has seen the topic
    held: tuple[int, ...] = ()  # the partitions whose networks this worker has open
    peers: tuple[Peer, ...] = ()  # the other workers that were given partitions
    is_keyed: bool = False


def own_address(bound: tuple[str, int], broker: str) -> str:
    """Return the HOST:PORT at which other workers can reach this one.

    If the server listens on every interface, the host is the address of the interface that reaches a broker.
    """
    host, port = bound
    if ipaddress.ip_address(host).is_unspecified:
        family, (name, _, service) = socket.AF_INET6 if ":" in host else socket.AF_INET, broker.rpartition(":")
        host = socket.gethostname()
        with contextlib.suppress(OSError), socket.socket(family, socket.SOCK_DGRAM) as route:
            route.connect((name.strip("[]"), int(service)))  # a datagram socket only looks up the route
            host = route.getsockname()[0]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
