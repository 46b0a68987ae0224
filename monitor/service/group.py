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
    """It is replaced as a whole, since the HTTP threads read it. A monitor on standard input has the empty one."""

    partitions: int = 0  # of the input topic; until a worker has seen the topic, the one that it must have
    held: tuple[int, ...] = ()  # the partitions whose networks this worker has open
    peers: tuple[Peer, ...] = ()  # the other workers that were given partitions
    is_keyed: bool = False


def own_address(bound: tuple[str, int], broker: str) -> str:
    """Return HOST:PORT for other workers. Of a server on every interface, it is the interface that reaches a broker."""
    host, port = bound
    if ipaddress.ip_address(host).is_unspecified:
        family, (name, _, service) = socket.AF_INET6 if ":" in host else socket.AF_INET, broker.rpartition(":")
        host = socket.gethostname()
        with contextlib.suppress(OSError), socket.socket(family, socket.SOCK_DGRAM) as route:
            route.connect((name.strip("[]"), int(service)))  # a datagram socket only looks up the route
            host = route.getsockname()[0]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
