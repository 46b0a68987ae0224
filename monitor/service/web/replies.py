"""Keeps replies until what they show has changed, compresses them, and tells a client that has one already."""

import gzip
import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

from flask import Response, current_app, request

T = TypeVar("T")
KEPT = 64  # values, of which those that were used longest ago give way
LEAST_COMPRESSED = 1000  # bytes
LEVEL = 3  # of gzip; higher ones take several times as long, and save little


@dataclass
class _Slot:
    lock: threading.Lock = field(default_factory=threading.Lock)
    held: tuple[object, Any] | None = None  # a version, and the value that was made for it


class Cache:
    def __init__(self) -> None:
        self._slots, self._lock = OrderedDict[Hashable, _Slot](), threading.Lock()

    def get(self, key: Hashable, version: object, make: Callable[[], T]) -> T:
        """Return the value of `key`, which is made anew if `version` differs. Threads that ask at once share it."""
        with self._lock:
            slot = self._slots.setdefault(key, _Slot())
            self._slots.move_to_end(key)
            if len(self._slots) > KEPT:
                self._slots.popitem(last=False)
        with slot.lock:
            if slot.held is None or slot.held[0] != version:
                slot.held = version, make()
            return cast(T, slot.held[1])


def cache() -> Cache:
    own: Cache = current_app.config["CACHE"]
    return own


def cached(version: tuple[object, ...], make: Callable[[], Response]) -> Response:
    """Answer the present request as it was last answered, if `version` is the same. It must cover all that is shown."""

    def packed() -> tuple[bytes, str, int, str]:
        made = make()
        return gzip.compress(made.data, LEVEL), _tag(made.data), made.status_code, made.content_type

    body, tag, status, kind = cache().get(request.environ["REQUEST_URI"], version, packed)
    reply = Response(body, status, {"Content-Encoding": "gzip"}, content_type=kind)
    reply.set_etag(tag, weak=True)
    return reply


def as_wanted(reply: Response) -> Response:
    """Give a reply the encoding that the client takes, or leave out its body if the client has that already."""
    if request.method in ("GET", "HEAD") and reply.status_code == 200:
        reply.set_etag(tag := reply.get_etag()[0] or _tag(reply.data), weak=True)
        if request.if_none_match.contains_weak(tag):
            reply.status_code = 304
            return reply
    # Another site could guess at ids by the compressed sizes of pages that repeat its own words.
    takes_gzip = request.accept_encodings["gzip"] and request.headers.get("Sec-Fetch-Site") != "cross-site"
    if reply.content_encoding and not takes_gzip:
        reply.data = gzip.decompress(reply.data)
        del reply.headers["Content-Encoding"]
    elif takes_gzip and not reply.content_encoding and len(reply.data) >= LEAST_COMPRESSED:
        reply.data, reply.content_encoding = gzip.compress(reply.data, LEVEL), "gzip"
    reply.vary.add("Accept-Encoding")
    return reply


def _tag(body: bytes) -> str:
    return hashlib.sha256(body).hexdigest()[:24]
