"""Lets any worker answer for its whole group, by asking the others over HTTP with the client's own credentials.

There are two ways to ask. A request for one thing that is not here is relayed, and the worker that has it answers in
full. A request that concerns all networks asks each worker for its own share, and the shares are put together here.
Every answer names the partitions that it covers, so whatever was not reached is known, even during a rebalance.

A redirect could not take the place of relaying. Clients usually reach the workers through one address, and cannot
reach each worker's own. They would also drop their password on a redirect to another host.
"""

import contextlib
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, replace
from typing import TypeVar

import msgspec
from flask import Response, abort, g, request

from edgetide.connectors.http_client import NoAnswer, client_for
from edgetide.connectors.kafka.assignors import Peer
from edgetide.monitor.service.group import WORKER_ID
from edgetide.monitor.service.main_loop_calls import WAIT_SECONDS
from edgetide.monitor.service.web.context import as_json, worker

T = TypeVar("T")
MEANT_FOR = "Edgetide-Worker"  # the id of the worker that a request is meant for
SHARE = "Edgetide-Share"  # asks a worker for its own share only; the value is the id for a new mute or maintenance
PARTITIONS = "Edgetide-Partitions"  # the partitions that a worker's answer covers
UNREACHED = "Edgetide-Unreached-Partitions"  # tells a client that a list is not complete
CONNECT_SECONDS, READ_SECONDS, WORK_SECONDS = 2, 3, WAIT_SECONDS + 5
USABLE_STATUSES = (200, 404)  # any other status means that a worker has not done its part


@dataclass(frozen=True)
class Answer:
    """A worker's answer. The status is 0 if the worker did not answer."""

    address: str
    partitions: tuple[int, ...]  # those that the answer covers, or after a failure those of the worker
    status: int = 0
    body: bytes = b""
    content_type: str | None = None

    @property
    def has_failed(self) -> bool:
        return self.status not in USABLE_STATUSES

    @property
    def error(self) -> str:
        with contextlib.suppress(msgspec.MsgspecError, KeyError):
            return str(msgspec.json.decode(self.body, type=dict)["error"])
        return f"it answered with status {self.status}" if self.status else "it does not answer"


@dataclass(frozen=True)
class Unreached:
    partitions: list[int]
    worker: str | None  # its address, if a worker is known to have them
    why: str


def is_from_peer() -> bool:
    return MEANT_FOR in request.headers


def wants_only_share() -> bool:
    return SHARE in request.headers


def check_addressee() -> None:
    """Workers on different machines may all call themselves 127.0.0.1, and must not answer for each other."""
    if request.headers.get(MEANT_FOR, WORKER_ID) != WORKER_ID:
        abort(421, "another worker has this address. Give each its own with --advertise")


def ask_all(path: str | None = None, share: str | None = None, seconds: float = WORK_SECONDS) -> Iterator[Answer]:
    """Send the present request, or a GET of `path`, to all other workers now. Their answers follow as they come."""
    headers = {name: request.headers[name] for name in ("Authorization", "Content-Type") if name in request.headers}
    headers |= {} if share is None else {SHARE: share}
    method, url, body = (
        ("GET", path, b"") if path else (request.method, request.environ["REQUEST_URI"], request.get_data())
    )
    peers = worker().holdings.group.peers
    pool = ThreadPoolExecutor(len(peers) or 1)
    asked = [pool.submit(_ask_one, peer, method, url, body, headers, seconds) for peer in peers]
    pool.shutdown(wait=False)
    return (each.result() for each in as_completed(asked))


def collect_shares(kind: type[T], path: str) -> list[T]:
    """Return what each other worker gives of its own for a GET of `path`, and note what was not reached."""
    if wants_only_share():
        return []
    answers = list(ask_all(path, share="", seconds=READ_SECONDS))
    g.unreached = find_unreached(answers, own=worker().holdings.group.held)
    return [msgspec.json.decode(each.body, type=kind) for each in answers if each.status == 200]


def find_unreached(answers: Iterable[Answer], own: Iterable[int] = ()) -> list[Unreached]:
    """Return the topic's partitions that neither these answers nor this worker's `own` part cover."""
    answers = list(answers)
    missing = set(range(worker().holdings.group.partitions)).difference(
        own, *(a.partitions for a in answers if not a.has_failed)
    )
    found = []
    for answer in (each for each in answers if each.has_failed and missing.intersection(each.partitions)):
        found.append(Unreached(sorted(missing.intersection(answer.partitions)), answer.address, answer.error))
        missing -= set(answer.partitions)
    return [*found, Unreached(sorted(missing), None, "no known worker holds them now")] if missing else found


def describe_unreached(parts: Iterable[Unreached]) -> str:
    clauses = (
        f"partitions {each.partitions}{f' at {each.worker}' if each.worker else ''}: {each.why}" for each in parts
    )
    return f"not reached: {'; '.join(clauses)}"


def relay_if_missing(response: Response) -> Response:
    """Relay a request for something that this worker does not have, and say which partitions the answer covers."""
    group = worker().holdings.group
    if is_from_peer():
        response.headers[PARTITIONS] = ",".join(map(str, group.held))
    elif response.status_code == 404 and request.url_rule and not g.get("has_asked_all"):
        answers = []
        for answer in ask_all():
            if answer.status in (200, 400):  # this worker has accepted the request, so a refusal is the holder's
                return Response(answer.body, answer.status, content_type=answer.content_type)
            answers.append(answer)
        if missing := find_unreached(answers, own=group.held):
            g.unreached, response.status_code = missing, 503
            if response.is_json:
                response = as_json(
                    {"error": f"it is not here, and may be elsewhere; {describe_unreached(missing)}"}, 503
                )
    if g.get("unreached"):
        response.headers[UNREACHED] = ",".join(str(p) for each in g.unreached for p in each.partitions)
    return response


def _ask_one(peer: Peer, method: str, path: str, body: bytes, headers: dict[str, str], seconds: float) -> Answer:
    """Send a request to one worker, with its path and headers exactly as the client sent them.

    WSGI gives both as Latin-1. The path goes as `target`, since httpx would resolve a `/../` in a vertex id.
    """
    url, timeout = f"http://{peer.address}", (CONNECT_SECONDS, seconds, seconds, None)  # connect, read, write, pool
    raw_headers = {name: value.encode("latin-1") for name, value in (headers | {MEANT_FOR: peer.id}).items()}
    try:
        with client_for(url, use_proxy=False, timeout=timeout, headers=raw_headers) as client:
            reply = client.request(method, url, content=body, extensions={"target": path.encode("latin-1")})
        held = tuple(map(int, filter(None, reply.headers.get(PARTITIONS, "").split(","))))
    except (NoAnswer, ValueError):
        return Answer(peer.address, peer.partitions)
    answer = Answer(peer.address, held, reply.status_code, reply.content, reply.headers.get("Content-Type"))
    return replace(answer, partitions=peer.partitions) if answer.has_failed else answer
