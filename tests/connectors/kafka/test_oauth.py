"""Tokens from an endpoint on loopback that fails now and then."""

import time

import pytest

from edgetide.connectors.kafka import oauth
from edgetide.connectors.kafka.web_service import ServiceDown
from edgetide.core.errors import UsageError
from tests.services import eventually, json_service


@pytest.mark.parametrize("failure", [(503, {}), (404, {}), (401, {}), (200, {})], ids=str)
def test_a_failed_refresh_keeps_the_token_until_it_expires_and_is_tried_again(failure, monkeypatch):
    monkeypatch.setattr(oauth, "RENEW_AFTER", 0.0001)
    monkeypatch.setattr(oauth, "RETRY_SECONDS", 0.02)
    answers, asked = [(200, {"access_token": "old", "expires_in": 100})], []
    with json_service(lambda request: asked.append(request) or answers[-1]) as url:
        token = oauth.ClientCredentials(url, "monitor", "secret", None, None)
        assert token() == "old"
        answers.append(failure)
        count = len(asked)
        eventually(lambda: len(asked) > count + 2)
        assert token() == "old"
        with monkeypatch.context() as later, pytest.raises(ServiceDown, match="expired, and the token endpoint"):
            later.setattr(time, "time", lambda now=time.time: now() + 100)
            token()
        answers.append((200, {"access_token": "new", "expires_in": "99999999"}))
        eventually(lambda: token() == "new")


@pytest.mark.parametrize(("status", "error"), [(401, UsageError), (404, ServiceDown), (502, ServiceDown)])
def test_at_the_start_only_a_refusal_of_the_client_ends_the_monitor(status, error):
    with json_service(lambda _: (status, {})) as url, pytest.raises(error, match=f"HTTP {status}"):
        oauth.ClientCredentials(url, "monitor", "secret", None, None)()
