"""Who may read and who may write.

Vertex ids are personal data. Reading them needs the password or, where there is none, a server on loopback. Writing
always needs the password, and cannot be set off by a page of another site.
"""

import base64
import binascii
import hmac
import ipaddress
import re
from urllib.parse import urlsplit

from flask import Response, abort, request

from edgetide.monitor.service.web.context import as_json, worker

NEEDS_PASSWORD = (
    "pages and vertex ids are not served, because the monitor listens beyond loopback and has no password. "
    "Give every worker the same --page-password-file or EDGETIDE_PAGE_PASSWORD"
)


def may_see_ids() -> bool:
    """Return whether the client of the present request may learn vertex ids."""
    site = worker().site
    if site.password is None:
        return site.is_loopback
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    return hmac.compare_digest(_secret(scheme, given), site.password.encode())


def check_host() -> None:
    """On loopback without a password, refuse a name that is not this machine's.

    Any web site can point its own name at 127.0.0.1, and a visitor's browser would then let it read the monitor.
    """
    service = worker()
    if service.site.password is not None or not service.site.is_loopback:
        return
    own = {"localhost", _name_in(urlsplit(service.site.url).netloc), _name_in(service.site.settings.listen)}
    if (name := _name_in(request.headers.get("Host", "localhost"))) not in own and not _is_address(name):
        abort(403, "this Host is not the monitor's. Behind a proxy, set --public-url or a page password")


def check() -> Response | None:
    """Refuse the present request unless it is allowed."""
    password, writes = worker().site.password, request.method not in ("GET", "HEAD", "OPTIONS")
    scheme = request.headers.get("Authorization", "").partition(" ")[0]
    if writes and password is None:
        abort(403, "nothing can be changed, because the page has no password. Pass --page-password-file")
    if not may_see_ids():
        if password is None:
            abort(403, NEEDS_PASSWORD)
        reply = as_json({"error": "a password or bearer token is needed"}, 401)
        reply.headers["WWW-Authenticate"] = 'Basic realm="Edgetide", charset="UTF-8"'
        return reply
    if writes and _is_from_another_site():
        abort(403, "a page of another site may not change anything. Behind a proxy, set --public-url")
    # A browser adds a remembered password to any form, but no other site can make it send JSON or a bearer token.
    if writes and scheme.lower() == "basic" and request.method == "POST" and not request.is_json:
        abort(403, "send Content-Type: application/json, or the password as a bearer token")
    return None


def _name_in(address: str) -> str:
    return re.sub(r":\d*$", "", address.rpartition("@")[2]).strip("[]").rstrip(".").lower()


def _is_address(name: str) -> bool:
    try:
        return bool(ipaddress.ip_address(name))
    except ValueError:
        return False


def _secret(scheme: str, given: str) -> bytes:
    try:
        return base64.b64decode(given).partition(b":")[2] if scheme.lower() == "basic" else given.encode("latin-1")
    except (binascii.Error, ValueError):
        return b""


def _is_from_another_site() -> bool:
    """Browsers say where a request comes from in Sec-Fetch-Site or, on plain HTTP, only in Origin."""
    if site := request.headers.get("Sec-Fetch-Site"):
        return site not in ("same-origin", "none")
    origin = request.headers.get("Origin")
    return origin is not None and origin.partition("://")[2] not in (request.host, urlsplit(worker().site.url).netloc)
