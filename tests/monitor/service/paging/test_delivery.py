"""What holds up a message and what does not, against a web server and a mail server on loopback."""

import json
import time
from email.utils import formatdate

import pytest

from edgetide.monitor.history.notices import Notice
from edgetide.monitor.service.paging import courier, retry_queue
from edgetide.monitor.service.paging.notifier import Notifier
from edgetide.monitor.service.settings import NotifySettings
from edgetide.monitor.state.shard import Progress
from tests.services import eventually, json_service, mail_server


def notice(name, incident=None, **more):
    record = {"id": name, "incident": incident or name, "network": name, "kind": "anomaly", "status": "firing"}
    return Notice(record | {"severity": "major", "summary": name}, "major", **more)


def subjects(*names):
    return [f"Edgetide, {name}: major" for name in names]


@pytest.fixture
def sender(monkeypatch):
    for module in (retry_queue, courier):
        monkeypatch.setattr(module, "FIRST_WAIT", 0.002)
    monkeypatch.setattr(retry_queue, "LONGEST_WAIT", 0.05)
    made = []
    yield lambda *urls: made.append(Notifier(NotifySettings(notify=list(urls)), lambda: "")) or made[-1]
    for notifier in made:
        notifier.stop()


def test_a_refused_message_and_a_full_outbox_give_way(sender, webhook, monkeypatch):
    webhook.status, notifier = 400, sender(webhook.url)
    (only,) = notifier.couriers
    notifier.post([notice("refused")])
    eventually(lambda: only.dropped == 1)
    monkeypatch.setattr(courier, "MOST_WAITING", 2)
    webhook.status = 503
    notifier.post([notice(name, is_news=name != "update") for name in ("first", "update", "last")])
    webhook.status = 200
    notifier.flush(20)
    assert ([each["id"] for each in webhook.received], only.dropped) == (["first", "last"], 2)


@pytest.mark.parametrize("scheme", ["http", "json"])
def test_messages_that_keep_failing_are_set_aside_once_a_later_one_arrives(sender, scheme, caplog):
    arrived = []

    def answer(request):
        if b"bad" in request.body:
            return 500, {}
        arrived.append(request.body)
        return 200, {}

    with json_service(answer) as url:
        notifier = sender(url.replace("http", scheme))
        (only,) = notifier.couriers
        notifier.post([notice(f"bad{k}", incident="one") for k in range(8)])
        eventually(lambda: only.failures > 20)
        assert only.dropped == 0
        notifier.post([notice("good")])
        eventually(lambda: only.sent and only.dropped)
    assert (len(arrived), only.dropped, only.backlog[0]) == (1, 1, 7)
    assert [each.fields["id"] for each in caplog.records if each.msg == "notification_dropped"] == ["bad0"]


def test_a_good_message_passes_any_number_of_bad_incidents(sender):
    with json_service(lambda request: (400 if b"bad" in request.body else 200, {})) as url:
        notifier = sender(url.replace("http", "json"))
        notifier.post([*(notice(f"bad{k}") for k in range(12)), notice("good")])
        eventually(lambda: notifier.couriers[0].sent == 1, 20)


@pytest.mark.parametrize("status", [500, 502])
def test_a_receiver_that_comes_back_by_fits_loses_nothing(sender, status):
    statuses = iter([*[status] * 5, 200, status, status])
    with json_service(lambda _: (next(statuses, 200), {})) as url:
        (notifier := sender(url)).post([notice(name, incident="one") for name in ("start", "end")])
        notifier.flush(20)
    assert (notifier.couriers[0].sent, notifier.couriers[0].dropped) == (2, 0)


@pytest.mark.parametrize("status", [404, 500, 503])
def test_a_receiver_that_is_only_down_gets_everything_in_order(sender, status):
    failures, arrived = [], []

    def answer(request):
        name = json.loads(request.body)["id"]
        if not arrived and (len(failures) < 30 or name != "a"):
            failures.append(name)
            return status, {}
        arrived.append(name)
        return 200, {}

    with json_service(answer) as url:
        (notifier := sender(url)).post([notice(name) for name in "abcd"])
        notifier.flush(20)
    assert (arrived, notifier.couriers[0].dropped) == (list("abcd"), 0)


def test_an_incident_ends_last_even_if_its_receiver_comes_back_during_a_probe(sender):
    arrived = []

    def answer(request):
        name = json.loads(request.body)["id"]
        arrived.extend([name] if arrived or name == "end" else [])
        return 200 if arrived else 500, {}

    with json_service(answer) as url:
        (notifier := sender(url)).post([notice(name, incident="one") for name in ("start", "end")])
        notifier.flush(20)
    assert (arrived, notifier.couriers[0].dropped) == (["end", "start", "end"], 0)


@pytest.mark.parametrize("header", [lambda: "1", lambda: formatdate(time.time() + 2, usegmt=True)], ids=["s", "date"])
def test_retry_after_is_obeyed(sender, header):
    times = []

    def answer(_):
        times.append(time.monotonic())
        return (429, {}, ("Retry-After", header())) if len(times) == 1 else (200, {})

    with json_service(answer) as url:
        (notifier := sender(url)).post([notice("a"), notice("b")])
        notifier.flush(20)
    assert len(times) == 3
    assert times[1] - times[0] >= 0.99


@pytest.mark.parametrize("second", [",bob@example.org", "&cc=bob@example.org", "&bcc=bob@example.org"])
def test_a_dead_mailbox_holds_up_no_other_and_repeats_nothing_even_after_a_restart(sender, second):
    outbox, gone = Progress({}, notices=[notice("a"), notice("b")]), {"bob"}
    with mail_server(gone) as (url, boxes):
        url = f"{url}&to=ann@example.org{second}"
        (first := sender(url)).post(outbox.notices)
        eventually(lambda: first.couriers[0].failures > 8 and len(boxes["ann"]) >= 2)
        first.stop()
        assert (first.settle(outbox), len(outbox.notices), first.couriers[0].sent) == (True, 2, 0)
        outbox.notices.append(notice("c"))
        (second := sender(url)).post(outbox.notices)
        eventually(lambda: len(boxes["ann"]) >= 3)
        gone.clear()
        second.flush(20)
    assert boxes == dict.fromkeys(("ann", "bob"), subjects(*"abc"))
    assert (second.settle(outbox), outbox.notices, second.couriers[0].sent) == (True, [], 3)


def test_urls_in_one_list_are_tracked_apart(sender, webhook):
    with json_service(lambda _: (500, {})) as dead:
        notifier = sender(f"{dead}, {webhook.url}".replace("http", "json"))
        notifier.post([notice("a"), notice("b")])
        eventually(lambda: notifier.couriers[0].failures > 8 and notifier.couriers[1].sent == 2)
    assert [each["title"] for each in webhook.received] == subjects(*"ab")
    assert [each.label for each in notifier.couriers] == ["1-json", "1.2-json"]


def test_only_the_owner_sends_saved_notices_but_any_worker_its_own_trouble(sender, webhook):
    notifier, kept = sender(webhook.url), notice("kept")
    notifier.suspend()
    notifier.post([notice("moved"), kept])
    notifier.announce(notice("own"))
    eventually(lambda: webhook.received)
    notifier.resume([kept], is_owner=lambda: True)
    notifier.flush(20)
    assert [each["id"] for each in webhook.received] == ["own", "kept"]
