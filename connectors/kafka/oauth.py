"""Supplies the tokens of SASL/OAUTHBEARER, from a file or by OAuth's client credentials grant."""

import ssl
import threading
import time
from collections.abc import Callable
from urllib.error import HTTPError
from urllib.parse import quote_plus

from kafka.net.sasl.oauth import AbstractTokenProvider

from edgetide.connectors.kafka.web_service import ask
from edgetide.core.errors import UsageError

RENEW_AFTER = 0.5  # of a token's life, so that a broker's session never begins with a token that is about to expire


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """The client asks for a token at each new connection, and whenever the broker wants it to log in again."""

    def __init__(self, fetch: Callable[[], str], extensions: dict[str, str]) -> None:
        self._fetch, self._extensions = fetch, extensions

    def token(self) -> str:
        return self._fetch()

    def extensions(self) -> dict[str, str]:
        return self._extensions


class ClientCredentials:
    """Fetches a token from an endpoint, and keeps it for half of its life."""

    def __init__(self, url: str, client: str, secret: str, scope: str | None, trust: ssl.SSLContext) -> None:
        self._url, self._login, self._trust = url, f"{quote_plus(client)}:{quote_plus(secret)}", trust
        self._form = {"grant_type": "client_credentials"} | ({"scope": scope} if scope else {})
        self._token, self._renew_at, self._lock = "", 0.0, threading.Lock()

    def __call__(self) -> str:
        with self._lock:
            if time.monotonic() >= self._renew_at:
                self._renew()
            return self._token

    def _renew(self) -> None:
        try:
            answer = ask(self._url, self._login, self._trust, self._form)
        except HTTPError as error:
            if error.code >= 500 or error.code in (408, 429):
                raise
            fix = "Check --oauth-token-url, --oauth-scope, and the client's id and secret"
            raise UsageError(f"the token endpoint refused us (HTTP {error.code}). {fix}") from None
        if not isinstance(token := answer.get("access_token"), str):
            raise UsageError("the token endpoint's answer has no access_token. Check --oauth-token-url")
        life = str(answer.get("expires_in"))
        self._token, self._renew_at = token, time.monotonic() + RENEW_AFTER * (int(life) if life.isdecimal() else 60)
