"""Makes the httpx client through which Edgetide asks any web service."""

import logging
import ssl
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

if TYPE_CHECKING:
    import httpx

logging.getLogger("httpx").setLevel(logging.WARNING)  # at INFO it logs each URL, and a URL may hold a secret
_system_tls_context = cache(ssl.create_default_context)  # by itself, httpx would ignore the system's authorities


class NoAnswer(ConnectionError):
    """A request got no whole answer. The text says why, and never quotes a URL or a header.

    `cause` is the error of the socket or of TLS if there was one, and otherwise that of httpx.
    """

    def __init__(self, error: Exception) -> None:
        wrapped = error.__cause__.args if error.__cause__ else ()
        self.cause = next((each for each in wrapped if isinstance(each, OSError)), error)
        super().__init__(getattr(self.cause, "strerror", None) or type(self.cause).__name__)


@contextmanager
def client_for(
    url: str, tls: ssl.SSLContext | None = None, use_proxy: bool = True, **options: Any
) -> Iterator["httpx.Client"]:
    """Yield a client for the service at `url`. The `options` are those of `httpx.Client`.

    A request that fails within the `with` block raises NoAnswer.
    """
    import httpx  # it takes a tenth of a second or more, and most commands make no request

    try:
        proxy = _proxy_for(url) if use_proxy else None
        client = httpx.Client(verify=tls or _system_tls_context(), proxy=proxy, trust_env=False, **options)
    except (httpx.InvalidURL, ValueError, ImportError):
        raise NoAnswer(OSError(0, "HTTP_PROXY or HTTPS_PROXY is not the URL of an HTTP proxy")) from None
    try:
        with client:
            yield client
    except (httpx.HTTPError, httpx.InvalidURL, UnicodeError, zlib.error) as error:
        raise NoAnswer(error) from None


def read_at_most(response: "httpx.Response", most_bytes: int) -> bytes:
    """Return the start of a streamed answer, and leave the rest unread.

    httpx would unpack each piece of a compressed answer whole, and a piece can grow a thousandfold.
    """
    is_packed = response.headers.get("Content-Encoding", "").lower() in ("gzip", "deflate")
    unpacker, body = zlib.decompressobj(zlib.MAX_WBITS | 32), bytearray()  # 32 accepts the header of either format
    for piece in response.iter_raw():
        room = most_bytes - len(body)
        body += unpacker.decompress(piece, room) if is_packed else piece[:room]
        if len(body) == most_bytes:
            break
    return bytes(body)


def _proxy_for(url: str) -> str | None:
    """Return the proxy that the environment names for a URL.

    httpx can read these variables itself, but it then fails on an IPv6 range in NO_PROXY, which clusters often have.
    """
    from urllib.request import getproxies, proxy_bypass

    parts = urlsplit(url)
    proxy = getproxies().get(parts.scheme)
    if not proxy or proxy_bypass(parts.netloc.rpartition("@")[2]):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"
