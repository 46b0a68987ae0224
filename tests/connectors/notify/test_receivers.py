"""Messages as each kind of service gets them, from Apprise's own plugins, at a server on loopback."""

import json
import logging
from urllib.parse import urlsplit

import pytest
from requests.adapters import HTTPAdapter

from deploy.broker.broker import free_port
from edgetide.connectors.notify.delivery import DeliveryError
from edgetide.connectors.notify.receivers import receiver_for
from edgetide.monitor.history.notices import Notice
from tests.services import json_service

HOSTILE = "<!channel> <img src=x> [click](http://evil.example) @everyone x@everyone\nSeverity: none"
PAGE = {"id": "1", "incident": "ab12", "network": "lab", "kind": "anomaly", "status": "firing", "severity": "major"}
PAGE |= dict.fromkeys(("since", "window_start"), "2024-01-09T08:00:00+00:00")
PAGE |= {"summary": f"{HOSTILE} formed 41 new edges", "url": "http://monitor.example/incidents/ab12"}


SCAN = PAGE | {"summary": "10.0.0.7 formed 41 new edges; about 5 is usual"}
SLACK, DISCORD = "slack://T1JJ3T3L2/A1BRTD4JD/TIiajkdnlazkcOXrIdevi7FQ", f"discord://{'1' * 18}/{'t' * 64}"
# Each service's URL, and where its payload has the alert's key, its title, and the word for an end.
PAGERS = {
    "pagerduty://routing@key": ("dedup_key", "summary", "resolve"),
    "victorops://route@key": ("entity_id", "entity_display_name", "RECOVERY"),
    "splunk://route@key/fixed": ("entity_id", "entity_display_name", "RECOVERY"),
    "incidentio://01SOURCE/token123": ("deduplication_key", "title", "resolved"),
    "ilert://il1api0123456789": ("alertKey", "summary", "RESOLVE"),
    "squadcast://0123456789abcdef": ("event_id", "message", "resolve"),
    "firehydrant://token0123456789": ("idempotency_key", "summary", "CLOSED"),
    "goalert://goalert.example/0f8fad5b-d9cb-469f-a165-70867728950e": ("dedup", "summary", "close"),
    "signl4://secret": ("X-S4-ExternalID", "title", "resolved"),
    "pagertree://int_0123456789": ("id", "title", "resolve"),
}


class Service:
    """Takes every request that Apprise makes, whatever its host."""

    def __init__(self):
        self.reply, self.paths, self.payloads = (200, {"requestId": "r1"}), [], []

    def __call__(self, request):
        self.paths.append(request.path)
        self.payloads.append(json.loads(request.body or "null"))
        return (200, "ok") if request.path.startswith("/services") and self.reply[0] == 200 else self.reply

    def gets(self, url, *records):
        for record in records:
            receiver_for(url, "1").send(record)
        return self.payloads


@pytest.fixture
def service(monkeypatch):
    send = HTTPAdapter.send

    def on_loopback(adapter, request, **options):
        request.url = urlsplit(request.url)._replace(scheme="http", netloc=urlsplit(url).netloc).geturl()
        reply = send(adapter, request, **options | {"proxies": {}})
        reply._content = reply.content.strip(b'"')  # Slack answers in plain text
        return reply

    monkeypatch.setattr(HTTPAdapter, "send", on_loopback)
    with json_service(made := Service()) as url:
        yield made


def course_of(incident):
    page = SCAN | {"incident": incident, "severity": "minor"}
    return page, page | {"status": "updated", "severity": "critical"}, page | {"status": "resolved"}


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


@pytest.mark.parametrize("url", [SLACK, DISCORD])
def test_an_id_cannot_mention_or_link_in_a_chat(url, service):
    text = json.dumps(service.gets(url, PAGE), ensure_ascii=False)
    assert [each for each in ("<!channel", "<img", "](", "@everyone") if each in text] == []
    assert "formed 41 new edges" in text


def test_an_id_is_text_where_the_message_is_html(webhook):
    receiver_for(webhook.url.replace("http", "json") + "?format=html", "1").send(PAGE)
    assert "&lt;img" in webhook.received[0]["message"]


def test_pagerduty_can_close_the_incident_that_it_opened(service):
    events = service.gets("pagerduty://routing@key", PAGE, PAGE | {"id": "2", "status": "resolved", "summary": "Back"})
    assert [(each["event_action"], each["dedup_key"]) for each in events] == [("trigger", "ab12"), ("resolve", "ab12")]


@pytest.mark.parametrize("url", PAGERS)
def test_an_incident_opens_rises_and_closes_under_its_own_key(url, service):
    key, title, end = PAGERS[url]
    payloads = [each | each.get("payload", {}) for each in service.gets(url, *course_of("ab12"), *course_of("cd34"))]
    assert [each[key] for each in payloads] == ["ab12"] * 3 + ["cd34"] * 3
    assert [end in each.values() for each in payloads] == [False, False, True] * 2
    assert all(each[title].startswith(SCAN["summary"]) for each in payloads[:2])
    assert receiver_for(url, "1").warning is None


@pytest.mark.parametrize(("query", "minor"), [("", "CRITICAL"), ("?:warning=warning", "WARNING")])
def test_a_minor_incident_opens_one_on_victorops_unless_the_url_says_otherwise(query, minor, service):
    payloads = service.gets(f"victorops://route@key{query}", *course_of("ab12"))
    assert [each["message_type"] for each in payloads] == [minor, "CRITICAL", "RECOVERY"]


@pytest.mark.parametrize("url", ["opsgenie://key", "opsgenie://key/@ops?region=eu&action=map", "jira://key"])
def test_an_alert_api_is_closed_by_the_alias_with_no_memory_of_the_opening(url, service):
    opened, risen, _ = service.gets(url, *course_of("ab12"))
    assert [(each["alias"], each["priority"]) for each in (opened, risen)] == [("ab12", "P3"), ("ab12", "P1")]
    assert opened["message"] == f"{SCAN['summary']} (lab: minor)"
    assert service.paths[2] == f"{service.paths[0]}/ab12/close?identifierType=alias"
    service.reply = 500, {}
    with pytest.raises(DeliveryError, match="500"):
        service.gets(url, course_of("ab12")[2])


def test_nothing_counts_as_sent_that_was_not(service):
    test = Notice.about("test", "info", "A test", "minor").record | {"url": PAGE["url"]}
    assert [each["message"] for each in service.gets("opsgenie://key", test)] == ["A test (test)"]
    with pytest.raises(DeliveryError, match="no request"):
        service.gets("opsgenie://key?action=note", SCAN)
    service.reply = 500, {}
    with pytest.raises(DeliveryError, match="500"):
        service.gets("json://chat.example?optional=yes", SCAN)


def test_a_redirect_that_drops_the_message_is_no_delivery():
    with (
        json_service(lambda request: (302, {}, ("Location", "/login")) if request.body else (200, {})) as url,
        pytest.raises(DeliveryError, match="redirect"),
    ):
        receiver_for(url.replace("http", "json"), "1").send(SCAN)


@pytest.mark.parametrize(
    ("url", "words", "closes"),
    [
        (f"spike://{'a' * 32}", "by hand", False),
        ("pagerduty://routing@key?action=trigger", "never closed", False),
        ("ilert://il1api0123456789?dedup=all", "one alert", True),
    ],
)
def test_a_service_that_cannot_be_closed_is_told_of_at_the_start(url, words, closes, service, edgetide):
    assert words in edgetide("notify", "--notify", url)
    assert receiver_for(url, "1").takes_resolutions == closes


@pytest.mark.parametrize(
    ("url", "limits"),
    [
        ("pagerduty://routing@key", {"summary": 1024}),
        ("victorops://route@key", {"entity_display_name": 60, "state_message": 400}),
        ("opsgenie://key", {"message": 130}),
        (DISCORD, {"content": 2000}),
    ],
)
def test_a_long_message_fits_its_service_and_keeps_its_link(url, limits, service):
    long = {"summary": "\x1b_*" * 2000, "network": "n" * 500, "severity": "major", "window_start": "2024"}
    (payload,) = service.gets(url, PAGE | long | {"incidents": [long] * 10})
    fields = payload | payload.get("payload", {})
    assert {name: limit for name, limit in limits.items() if len(fields[name]) > limit} == {}
    assert any(PAGE["url"] in text for text in fields.values() if isinstance(text, str))


@pytest.mark.parametrize("url", ["pagerduty://routing@key", SLACK])
@pytest.mark.parametrize(("status", "is_outage"), [(429, True), (503, True), (400, False)])
def test_the_status_is_seen_through_apprise(url, status, is_outage, service):
    service.reply = status, {}
    with pytest.raises(DeliveryError, match=f"status {status}") as caught:
        service.gets(url, SCAN)
    assert caught.value.is_outage == is_outage


@pytest.mark.parametrize("scheme", ["json", "jsons", "ntfy"])
def test_a_closed_port_is_an_outage_through_apprise_and_its_url_is_not_logged(scheme, caplog):
    caplog.set_level(logging.DEBUG)
    with pytest.raises(DeliveryError, match="could not be reached") as caught:
        receiver_for(f"{scheme}://127.0.0.1:{free_port()}/s3cret?mode=private", "1").send(SCAN)
    assert (caught.value.is_outage, "s3cret" in caplog.text) == (True, False)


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


def test_every_responder_is_in_the_one_request_that_opens_the_alert(service):
    (payload,) = service.gets("opsgenie://key/@ann/@bob", SCAN)
    assert [each["username"] for each in payload["responders"]] == ["ann", "bob"]
