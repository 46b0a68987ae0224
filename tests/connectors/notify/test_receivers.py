"""Messages as each kind of service gets them, on loopback or with its HTTP call caught."""

import json
import time
from unittest.mock import Mock, patch

import pytest

from edgetide.connectors.notify.receivers import DeliveryError, receiver_for
from edgetide.monitor.alerts.notices import Notice
from edgetide.monitor.service.paging import courier, notifier
from edgetide.monitor.service.settings import NotifySettings
from tests.services import eventually

HOSTILE = "<!channel> <img src=x> [click](http://evil.example) @everyone\nSeverity: none"
PAGE = {"id": "1", "incident": "ab12", "network": "lab", "kind": "anomaly", "status": "firing", "severity": "major"}
PAGE |= {"since": None, "window_start": "2024-01-09T08:00:00+00:00", "summary": f"{HOSTILE} formed 41 new edges"}
PAGE |= {"url": "http://monitor.example/incidents/ab12"}


def posted(url, *records):
    """What Apprise would have sent. No request leaves the process."""
    with patch("requests.Session.send", return_value=Mock(status_code=200, content=b"ok", text="ok")) as send:
        for record in records:
            receiver_for(url, "1").send(record)
    return [json.loads(call.args[0].body) for call in send.call_args_list]


def test_a_message_has_the_sentence_the_time_the_severity_and_the_link(webhook):
    receiver_for(webhook.url.replace("http", "json"), "1").send(PAGE)
    (message,) = webhook.received
    assert (message["title"], message["type"]) == ("Edgetide, lab: major", "failure")
    assert message["message"].splitlines() == [
        PAGE["summary"].replace("\n", "\\n"),
        "Event time: 2024-01-09T08:00:00+00:00",
        "Severity: major",
        PAGE["url"],
    ]


@pytest.mark.parametrize(
    "url", ["slack://T1JJ3T3L2/A1BRTD4JD/TIiajkdnlazkcOXrIdevi7FQ", f"discord://{'1' * 18}/{'t' * 64}"]
)
def test_an_id_cannot_mention_or_link_in_a_chat(url):
    text = json.dumps(posted(url, PAGE), ensure_ascii=False)
    assert [each for each in ("<!channel", "<img", "](", "@everyone") if each in text] == []
    assert "formed 41 new edges" in text


def test_an_id_is_text_where_the_message_is_html(webhook):
    receiver_for(webhook.url.replace("http", "json") + "?format=html", "1").send(PAGE)
    assert "&lt;img" in webhook.received[0]["message"]


def test_pagerduty_can_close_the_incident_that_it_opened():
    events = posted("pagerduty://routing@key", PAGE, PAGE | {"id": "2", "status": "resolved", "summary": "Back"})
    assert [(each["event_action"], each["dedup_key"]) for each in events] == [("trigger", "ab12"), ("resolve", "ab12")]


def test_a_redirect_is_no_delivery(webhook):
    webhook.status = 302
    with pytest.raises(DeliveryError, match="302"):
        receiver_for(webhook.url, "1").send(PAGE)


def test_the_test_message_and_its_failure(edgetide, webhook):
    assert edgetide("notify", "--notify", f"critical={webhook.url}") == "1-http: sent\n"
    assert webhook.told() == [("test", "info")]
    webhook.status = 404
    assert (
        edgetide("notify", "--notify", f"{webhook.url}/s3cret", status=1)
        == "1-http: FAILED, as it answered with status 404\n"
    )
    for words in (
        ["notify", "--notify", "http://[s3cret"],
        ["notify", "--notify", "slack://s3cret"],
        ["demo", "--notify", "a://s3cret"],
    ):
        assert "s3cret" not in edgetide(*words, status=2)


@pytest.fixture
def sender(webhook, monkeypatch):
    monkeypatch.setattr(courier, "FIRST_WAIT", 0.001)
    yield (made := notifier.Notifier(NotifySettings(notify=[webhook.url]), lambda: ""))
    made.stop()


def test_a_refused_message_and_a_full_outbox_give_way(sender, webhook, monkeypatch):
    webhook.status, (only,) = 400, sender.couriers
    sender.post([Notice(PAGE, "major")])
    eventually(lambda: only.dropped == 1)
    monkeypatch.setattr(courier, "MOST_WAITING", 2)
    webhook.status = 500
    sender.post(
        [Notice(PAGE | {"id": name}, "major", is_news=name != "update") for name in ("first", "update", "last")]
    )
    webhook.status = 200
    sender.flush(20)
    assert ([each["id"] for each in webhook.received], only.dropped) == (["first", "last"], 2)


def test_a_monitor_that_stays_without_its_brokers_pages_once(sender, webhook, monkeypatch):
    for now, are_lost in ((1, True), (200, False), (250, True), (500, True), (600, True), (700, True), (800, False)):
        with monkeypatch.context() as clock:
            clock.setattr(notifier, "time", Mock(wraps=time, time=lambda now=now: now))
            sender.watch_brokers(are_lost)
    sender.flush(20)
    assert webhook.told() == [("broker_lost", "firing"), ("broker_lost", "resolved")]
