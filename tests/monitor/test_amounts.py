"""Amounts: the obvious always pages, whoever acted comes first, and sentences are true."""

from dataclasses import replace

import numpy as np
import pytest

from tests.streams import at, during, events_of, flood, heartbeats
from tests.warmed import watch

FIRST_JUDGED = 49


def only_page(run):
    ((t, page),) = run.pages().items()
    return t, page


@pytest.mark.parametrize(("src", "dst"), [("host1", "log"), ("host1", "host2"), ("intruder", "host2")])
def test_a_thousandfold_flood_pages_in_the_first_judged_window_and_its_sender_comes_first(src, dst):
    run = watch(heartbeats(53), flood(FIRST_JUDGED, FIRST_JUDGED + 1, src, dst, 20_000), directed=True, unit="bytes")
    t, page = only_page(run)
    assert (run.windows[t - 1].state, t, page.vertices[0].id) == ("warming_up", FIRST_JUDGED, src)
    assert page.summary.startswith(f"{src} sent 20,0")
    assert f"to {dst}; " in page.summary


def test_a_small_host_that_was_always_there_is_missed_soon_after_warm_up():
    t, page = only_page(watch(heartbeats(64, down=lambda t, pair: t >= 50 and pair[0] == "host3"), directed=True))
    assert (t < 60, page.vertices[0].id) == (True, "host3")


@pytest.mark.parametrize(("first", "last", "again"), [(15, 25, 70), (55, 100, 140)], ids=["in warm-up", "relearned"])
def test_an_attack_that_was_learned_does_not_hide_the_next(first, last, again):
    attacks = [flood(*span, "host1", "host2", 5000) for span in ((first, last), (again, again + 12))]
    pages = watch(heartbeats(again + 12), *attacks, directed=True).pages()
    assert [page.vertices[0].id for t, page in pages.items() if t >= again] == ["host1"]


def test_many_senders_at_one_target_are_one_incident_that_lists_them():
    senders = {f"host{k}" for k in range(5)}
    floods = [flood(60, 64, sender, "dns", 9000) for sender in sorted(senders)]
    _, page = only_page(watch(heartbeats(66), *floods, directed=True, unit="bytes"))
    assert page.summary.endswith("(4 other vertices changed too)")
    assert {vertex.id for vertex in page.vertices[:5]} == senders


def test_a_server_that_visits_its_peers_now_and_then_meets_no_strangers():
    rounds = events_of([(at(t), "updates", f"host{k}", 20.0) for t in range(3, 130, 12) for k in range(12)])
    assert not watch(heartbeats(130), rounds, directed=True).pages()


def test_a_duration_is_called_slow():
    rng = np.random.default_rng(0)
    rows = [
        (at(t, rng.random()), caller, f"service{k}", rng.lognormal(3, 0.3) * (30 if t >= 60 and k == 2 else 1))
        for t in range(68)
        for caller in ("web", "app")
        for k in range(6)
        for _ in range(rng.poisson(6))
    ]
    _, page = only_page(watch(events_of(rows), directed=True, unit="ms"))
    assert page.summary.startswith("service2 is slow: calls ")
    assert " ms is usual" in page.summary


@pytest.mark.parametrize(("left", "pages"), [(0.94, []), (0.55, [90])])
def test_a_dip_of_the_network_pages_only_if_somebody_would_act_on_it(left, pages):
    rng = np.random.default_rng(0)
    rows = [(at(t, rng.random()), f"a{k}", f"b{k % 7}", rng.normal(1000, 5)) for t in range(92) for k in range(40)]
    events = events_of(rows)
    dipped = replace(events, weight=np.where(during(events, 90, 91), left, 1) * events.weight)
    assert list(watch(dipped).pages()) == pages
