"""Asks an HTTP service for JSON, as the token endpoint of OAuth and the schema registry need."""

import base64
import ssl
import urllib.parse
import urllib.request
from http.client import HTTPException
from typing import Annotated, Any

import msgspec
from pydantic import AfterValidator

SECONDS = 5
MAX_BYTES = 2**22


def _web_address(url: str) -> str:
    parts = urllib.parse.urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.username:
        raise ValueError("write http://HOST/PATH or https://HOST/PATH, without a user or a password")
    return url


Url = Annotated[str, AfterValidator(_web_address)]


def ask(
    url: str, login: str | None, trust: ssl.SSLContext | None, form: dict[str, str] | None = None
) -> dict[str, Any]:
    """Return the JSON object at a URL, posting `form` if it is given. `login` is USER:PASSWORD.

    Raises HTTPError for a refusal, and OSError for any other failure. The login is not passed on to a redirect.
    """
    request = urllib.request.Request(url, urllib.parse.urlencode(form).encode() if form else None)
    if login:
        request.add_unredirected_header("Authorization", f"Basic {base64.b64encode(login.encode()).decode()}")
    try:
        with urllib.request.urlopen(request, timeout=SECONDS, context=trust) as reply:
            return msgspec.json.decode(reply.read(MAX_BYTES), type=dict[str, Any])
    except (msgspec.MsgspecError, HTTPException) as error:
        raise ConnectionError(f"the answer is not a JSON object ({error})") from None
