"""Supplies the tokens of SASL/OAUTHBEARER, from a file or by OAuth's client credentials grant."""

import ssl
import threading
import time
from collections.abc import Callable
from urllib.parse import quote_plus

from kafka.net.sasl.oauth import AbstractTokenProvider

from edgetide.connectors.http_client import NoAnswer
from edgetide.connectors.kafka.web_service import ServiceDown, fetch_json
from edgetide.core.errors import UsageError

RENEW_AFTER = 0.5  # of a token's life, which leaves the other half for an outage of the endpoint
UNKNOWN_LIFE = 60.0  # seconds, for a token that comes without `expires_in`
RETRY_SECONDS = 2.0
WRONG_CLIENT = (400, 401, 403)  # the statuses by which an endpoint refuses a client's id, secret or scope


class TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    """The client asks for a token at each new connection, and whenever the broker wants it to log in again."""

    def __init__(self, fetch: Callable[[], str], extensions: dict[str, str]) -> None:
        self._fetch, self._extensions = fetch, extensions

    def token(self) -> str:
        return self._fetch()

    def extensions(self) -> dict[str, str]:
        return self._extensions


class ClientCredentials:
    """Fetches the first token when it is asked for, and from then on keeps it fresh on a thread of its own.

    The Kafka client asks on the thread that sends its heartbeats, so a slow endpoint must not make it wait.
    """

    def __init__(self, url: str, client: str, secret: str, scope: str | None, tls: ssl.SSLContext | None) -> None:
        self._url, self._login, self._tls = url, (quote_plus(client), quote_plus(secret)), tls
        self._form = {"grant_type": "client_credentials"} | ({"scope": scope} if scope else {})
        self._token: tuple[str, float] | None = None  # the token, and when it expires
        self._last_failure, self._lock = "the token endpoint is slow", threading.Lock()

    def __call__(self) -> str:
        """Return a token that has not expired, or raise ServiceDown. Raises UsageError if the first is refused."""
        with self._lock:
            if self._token is None:
                threading.Thread(target=self._keep_fresh, args=[self._renew()], daemon=True).start()
        assert self._token
        token, expiry = self._token
        if time.time() >= expiry:
            raise ServiceDown(f"the token has expired, and {self._last_failure}")
        return token

    def _keep_fresh(self, wait: float) -> None:
        while True:
            time.sleep(wait)
            try:
                wait = self._renew()
            except ServiceDown as error:
                self._last_failure, wait = str(error), RETRY_SECONDS

    def _renew(self) -> float:
        """Fetch a token, and return the seconds until the next is due."""
        try:
            status, answer = fetch_json(self._url, self._login, self._tls, self._form)
        except NoAnswer as error:
            raise ServiceDown(f"the token endpoint does not answer ({error})") from None
        if status in WRONG_CLIENT and self._token is None:
            fix = "Check --oauth-token-url, --oauth-scope, and the client's id and secret"
            raise UsageError(f"the token endpoint refused us (HTTP {status}). {fix}")
        if status >= 300:
            raise ServiceDown(f"the token endpoint failed (HTTP {status}). Check --oauth-token-url")
        if not isinstance(token := answer.get("access_token"), str):
            raise ServiceDown("the token endpoint's answer has no access_token. Check --oauth-token-url")
        whole_seconds = str(answer.get("expires_in")).partition(".")[0][:9]
        life = (whole_seconds.isdecimal() and int(whole_seconds)) or UNKNOWN_LIFE
        self._token = token, time.time() + life
        return RENEW_AFTER * life
