"""Questions about the past, asked of a running monitor, and the daily digest that it sends."""

import csv
import json
import os
import subprocess
import sys
import time
from collections import Counter
from datetime import UTC, datetime
from urllib.parse import urlencode

import pytest

from edgetide.core.graph.events import Events
from edgetide.monitor.service import asking
from edgetide.monitor.service.asking import Answers, Question
from edgetide.monitor.service.main_loop_calls import Unavailable
from tests.services import BEARER, QUICK, WRITABLE, Processes, Webhook, api, eventually, fetch, json_service
from tests.streams import HOUR, START, at, events_of, fan_out, office, rows_of

ODD = "=<b>x</b> &/?#"
WINDOWS, SCAN = 200, 190
QUESTIONS = ("partners?vertex=h3", "explain?vertex=h3", "digest", "groups")


def asked(worker, path, get=api):
    """The status and the answer. On a busy machine it takes more than one request."""
    return eventually(lambda: (reply := get(worker, path))[0] not in (0, 503) and reply)


@pytest.fixture(scope="module")
def events():
    visits = events_of([(at(195), ODD, "srv1")])
    return Events.join([office(WINDOWS + 1, rate=1), fan_out(SCAN, "h3"), visits]).in_time_order()


@pytest.fixture(scope="module")
def worker(events, tmp_path_factory, may_fork):
    folder = tmp_path_factory.mktemp("questions")
    rows = [f"h{k},hosts" for k in range(30)] + [f"srv{k},<i>servers" for k in range(5)]
    (folder / "groups.csv").write_text("\n".join(rows))
    flags = "--no-auto", "--window", "1h", "--timezone", "Asia/Tokyo", "--groups", folder / "groups.csv", "--idle", "1h"
    with Processes(folder, may_fork) as processes:
        started = processes.monitor(
            *("run", "-", *flags, "--archive", folder / "archive", "--save-every", "0.3s"),
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            env=WRITABLE,
        )
        started.feed(events)
        end = datetime.fromtimestamp(at(WINDOWS, 0), UTC)
        eventually(lambda: list(folder.glob(f"archive/*/*-{end:%Y%m%dT%H%M%S}Z.parquet")))
        yield started


def test_the_partners_of_the_last_two_days_are_complete_and_have_lengths(worker, events):
    rows = [row for row in rows_of(events) if at(WINDOWS - 48, 0) <= row[0] < at(WINDOWS, 0)]
    expected = Counter(src for _, src, dst in rows if dst == "srv1")
    found = asked(worker, "partners?vertex=srv1&event_length=20s")[1]
    assert {each["id"]: each["seconds"] for each in found["partners"]} == {k: 20 * n for k, n in expected.items()}
    assert found["end"] == "2024-01-09T17:00:00+09:00"

    query = urlencode({"vertex": "srv1", "during": "2024-01-09T12:00..2024-01-09T13:00"})  # window 195, in Tokyo
    text = asked(worker.url, f"/api/v1/partners.csv?{query}", lambda url, path: fetch(url + path, BEARER))[1]
    met = {src for moment, src, dst in rows if dst == "srv1" and (moment - START) // HOUR == 195}
    assert {row[0] for row in list(csv.reader(text.splitlines()))[1:]} == met - {ODD} | {f"'{ODD}"}


def test_a_vertex_explains_the_time_that_it_is_asked_about_and_admits_a_cut_list(worker):
    status, found = asked(worker, "vertices/h3?at=07:05")  # the scan, in Tokyo
    assert (status, found["window_start"]) == (200, "2024-01-09T07:00:00+09:00")
    assert "and so paged nobody" in found["verdict"]
    assert asked(worker, f"explain?vertex=h3&at={at(SCAN, 5 / 60)}")[1] == found
    assert [api(worker, f"vertices/{key}")[1]["sides"][0]["partners"]["is_partial"] for key in ("h3", "h4")] == [
        True,
        False,
    ]


def test_the_digest_and_the_groups_are_those_of_the_last_day(worker, events):
    assert ("incident", "h3") in [(each["kind"], *each["vertices"][:1]) for each in asked(worker, "digest")[1]["items"]]
    columns = asked(worker, "groups?group=hosts")[1]
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    between = [row for row in rows if {row["group"], row["other_group"]} == {"hosts", "<i>servers"}]
    counts = Counter((moment - START) // HOUR for moment, src, dst in rows_of(events) if src[0] + dst[0] == "hs")
    assert [(row["events"], row["events_week_earlier"]) for row in between] == [
        (counts[t], counts[t - 168]) for t in range(WINDOWS - 24, WINDOWS)
    ]


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("partners", 400, "vertex: this is needed"),
        ("partners?vertex=h3&from=2024-01-02", 400, "from: partners has no such parameter"),
        ("partners?vertex=h3&last=0", 400, "last: write a length"),
        ("digest?last=1d&during=2024-01-02..", 400, "leave out last"),
        ("vertices/h3?at=soon", 400, "at: 'soon' is no time"),
        ("digest?until=2030-01-01", 400, "no window in that range. It runs from 2024-01-01T09:00"),
        ("groups?network=../elsewhere", 404, "no such network"),
    ],
)
def test_a_bad_question_is_refused_with_the_fix(worker, path, status, words):
    found = asked(worker, path)
    assert (found[0], words in found[1]["error"]) == (status, True), found


def test_every_question_needs_the_password(worker):
    paths = [f"{prefix}/{each}" for each in QUESTIONS for prefix in ("", "/api/v1")] + [
        "/api/v1/partners.csv?vertex=h3"
    ]
    assert {fetch(worker.url + path)[0] for path in paths} == {401}


def test_without_an_archive_each_question_says_how_to_get_one(processes):
    worker = processes.monitor("run", "-", stdin=subprocess.PIPE)
    eventually(lambda: fetch(f"{worker.url}/readyz")[0] == 200)
    for path in (f"{prefix}/{each}" for each in (*QUESTIONS, "vertices/h3?at=14:05") for prefix in ("", "/api/v1")):
        status, text = fetch(worker.url + path)
        assert (status, "--archive DIR" in text) == (404, True), path


def child(monkeypatch, code):
    """Let a small program, which runs once it has the question, take the place of the one that answers."""
    monkeypatch.setattr(asking, "CHILD", (sys.executable, "-S", "-c", f"import os, time; input(); {code}"))


def about(vertex):
    return Question(topic="partners", folder="", vertex=vertex)


def test_an_answer_is_found_at_a_low_priority_and_kept_until_the_next_window(monkeypatch):
    child(monkeypatch, "time.sleep(0.2); print(os.nice(0), os.getpid())")
    answers = Answers()
    assert answers.ask(about("a"), 1, wait=0) is None
    first = answers.ask(about("a"), 2, wait=30)  # a window has closed meanwhile, and the asker still gets its answer
    priority, process = map(int, first.body.split())
    assert (priority, process == os.getpid()) == (min(os.nice(0) + 10, 19), False)
    second = answers.ask(about("a"), 2, wait=30)
    assert second != first
    assert answers.ask(about("a"), 2, wait=0) == second


def test_slow_answers_are_ended_and_only_a_few_are_taken_on(monkeypatch):
    child(monkeypatch, "time.sleep(60)")
    answers, began = Answers(seconds=0.3), time.monotonic()
    for number in range(asking.MOST_UNFINISHED):
        assert answers.ask(about(str(number)), 1, wait=0) is None
    with pytest.raises(Unavailable):
        answers.ask(about("one more"), 1, wait=0)
    for number in range(asking.MOST_UNFINISHED):
        assert "no answer was found within" in answers.ask(about(str(number)), 1, wait=30).error
    assert time.monotonic() - began >= 0.3 * asking.MOST_UNFINISHED / asking.AT_ONCE


def test_an_answer_that_is_too_large_is_not_taken_in(monkeypatch):
    child(monkeypatch, "print('x' * 2**26)")
    assert "over 32 MiB" in Answers().ask(about("a"), 1, wait=30).error


def at_noon():
    """A zone in which it is about noon, so that 10:00 is past and 14:00 is to come, and a day's events up to now."""
    start = time.time() // HOUR * HOUR - 40 * HOUR
    scan = events_of([(start + 30.5 * HOUR, "<!here>", f"v{k}") for k in range(40)])
    events = Events.join([office(40, rate=1, start=start), scan]).in_time_order()
    return ("--window", "1h", "--warmup", 20, "--timezone", f"Etc/GMT{datetime.now(UTC).hour - 12:+d}"), events


def digests(receiver):
    return [each for each in receiver.received if "digest" in (each.get("kind") or each.get("title", ""))]


def test_the_digest_is_sent_once_through_a_crash_and_wakes_nobody(processes, webhook, tmp_path):
    pytest.importorskip("apprise")
    (flags, events), chat, pager, urgent = at_noon(), Webhook(), Webhook(), Webhook()
    with json_service(chat) as chat_url, json_service(pager) as pager_url, json_service(urgent) as urgent_url:
        urls = (
            webhook.url,
            chat_url.replace("http", "json"),
            f"{pager_url.replace('http', 'goalert')}/12345678-1234-1234-1234-123456789abc",
            f"major={urgent_url}",
        )
        flags += ("--archive", tmp_path / "archive", "--state", tmp_path / "state", *QUICK)
        flags += tuple(word for url in urls for word in ("--notify", url))

        def start(hour):
            return processes.monitor(
                "run", "-", *flags, "--digest", hour, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL
            )

        (first := start("14:00")).feed(events)
        first.stop()
        assert not first.logged("digest_made")

        webhook.status, second = 503, start("10:00")
        eventually(lambda: digests(chat))
        second.kill()
        second.wait()
        webhook.status, third = 200, start("10:00")
        eventually(lambda: digests(webhook))
        third.stop()
    assert (len(second.logged("digest_made")), third.logged("digest_made")) == (1, [])
    (sent,) = digests(webhook)
    assert (sent["status"], sent["start"][10:16], sent["end"][10:16]) == ("info", "T10:00", "T10:00")
    assert "<!here>" in sent["items"][0]["vertices"]
    message = digests(chat)[0]["message"]
    assert f"1. {sent['items'][0]['summary']}"[:100] in message
    assert "/digest?network=default&during=" in message
    assert not [each for each in (*pager.received, *urgent.received) if "digest" in json.dumps(each)]


def test_a_day_without_windows_is_not_told_as_a_calm_one_or_as_an_older_one(processes, webhook, tmp_path):
    flags = "run", "-", *at_noon()[0], "--archive", tmp_path / "archive", "--state", tmp_path / "state", *QUICK
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL}
    first = processes.monitor(*flags, "--notify", webhook.url, "--digest", "14:00", **options)
    first.feed(office(5))
    first.stop()
    # Only a fresh monitor has its questions answered by a new interpreter, as they are outside the tests.
    second = processes.monitor(*flags, "--notify", webhook.url, "--digest", "10:00", fresh=True, **options)
    (sent,) = eventually(lambda: digests(webhook))
    assert "could not be made: the archive has no window in that range" in sent["summary"]
    assert second.logged("digest_failed")


def test_on_kafka_any_worker_answers_and_the_next_owner_repeats_no_digest(cluster, processes, webhook, tmp_path):
    (flags, events), topic = at_noon(), cluster.topic(1)
    flags = *topic.flags(), *flags, *QUICK, "--keyed", "--archive", tmp_path / "archive", "--notify", webhook.url
    first = processes.monitor(*flags, "--digest", "14:00")
    for name in ("paris", "lyon/côte"):
        topic.send_events(events, each=2000, key=name.encode())
    topic.settled_alerts()
    first.stop()

    owner = processes.monitor(*flags, "--digest", "10:00")
    eventually(lambda: len(digests(webhook)) == 2)
    standby = processes.monitor(*flags, "--digest", "10:00")
    eventually(lambda: standby.logged("assigned") and len(api(standby, "networks")[1]) == 2)
    assert asked(standby, f"digest?{urlencode({'network': 'lyon/côte'})}")[1]["network"] == "lyon/côte"
    assert "Name one" in asked(standby, "digest")[1]["error"]
    owner.stop()
    eventually(lambda: standby.logged("assigned")[-1]["partitions"])
    assert asked(standby, "partners?vertex=h3&network=paris")[1]["partners"]  # takes as long as a digest would
    standby.stop()
    assert not standby.logged("digest_made")
    assert sorted(each["network"] for each in digests(webhook)) == ["lyon/côte", "paris"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--digest", "8am"), "HH:MM"),
        (("--archive", "", "--notify", "http://127.0.0.1:9/"), "pass --archive"),
        ((), "--digest has no receiver"),
        (("--notify", "http://127.0.0.1:9/", "--notify-severity", "major"), "--digest has no receiver"),
        (("--notify", "goalert://127.0.0.1:9/12345678-1234-1234-1234-123456789abc"), "--digest has no receiver"),
    ],
)
def test_a_digest_that_could_not_be_sent_is_refused(edgetide, tmp_path, flags, words):
    given = {"--digest": "08:00", "--archive": tmp_path} | dict(zip(flags[::2], flags[1::2], strict=True))
    assert words in edgetide("run", "-", *(word for each in given.items() for word in each), status=2)
