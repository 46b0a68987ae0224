"""Asks an HTTP service for JSON, as the token endpoint of OAuth and the schema registry need."""

import base64
import contextlib
import ssl
import urllib.error
import urllib.parse
import urllib.request
from http.client import HTTPException
from typing import Annotated, Any

import msgspec
from pydantic import AfterValidator

SECONDS = 5
MAX_BYTES = 2**22


class ServiceDown(ConnectionError):
    """A service gave no usable answer, and may give one later. The text names the service."""


class Refusal(Exception):
    """A service answered with a status that is no success. `answer` is its JSON object, and empty if it gave none."""

    def __init__(self, status: int, answer: dict[str, Any]) -> None:
        super().__init__(status)
        self.status, self.answer = status, answer


def _web_address(url: str) -> str:
    with contextlib.suppress(ValueError):  # its text would quote a part of the URL, which may be a password
        parts = urllib.parse.urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and "@" not in parts.netloc:
            return url
    raise ValueError("write http://HOST/PATH or https://HOST/PATH, without a user or a password")


Url = Annotated[str, AfterValidator(_web_address)]


def ask(
    url: str, login: str | None, trust: ssl.SSLContext | None, form: dict[str, str] | None = None
) -> dict[str, Any]:
    """Return the JSON object at a URL, posting `form` if it is given. `login` is USER:PASSWORD.

    Raises Refusal, or OSError for any other failure. The login is not passed on to a redirect.
    """
    request = urllib.request.Request(url, urllib.parse.urlencode(form).encode() if form else None)
    if login:
        request.add_unredirected_header("Authorization", f"Basic {base64.b64encode(login.encode()).decode()}")
    try:
        with urllib.request.urlopen(request, timeout=SECONDS, context=trust) as reply:
            return msgspec.json.decode(reply.read(MAX_BYTES), type=dict[str, Any])
    except urllib.error.HTTPError as error:
        answer = {}
        with error, contextlib.suppress(msgspec.MsgspecError, HTTPException, OSError):
            answer = msgspec.json.decode(error.read(MAX_BYTES), type=dict[str, Any])
        raise Refusal(error.code, answer) from None
    except (msgspec.MsgspecError, HTTPException) as error:
        raise ConnectionError(f"the answer is not a JSON object ({error})") from None
