import json
import signal
import time
from functools import cache

import numpy as np
import pytest

from edgetide.connectors.notify.delivery import key_of
from edgetide.connectors.periods import Once
from edgetide.monitor import Settings
from edgetide.monitor.history.notices import Missed, Notice
from edgetide.monitor.network import Network
from edgetide.monitor.rules.rule import RuleSettings
from edgetide.monitor.rules.ruling import Rulebook
from edgetide.monitor.service import actions
from edgetide.monitor.service.paging.notifier import Notifier
from edgetide.monitor.service.paging.rules import notices_of
from edgetide.monitor.service.settings import NotifySettings
from edgetide.monitor.state.monitored import MonitoredNetwork
from edgetide.monitor.state.shard import Progress
from edgetide.monitor.telling.symptoms import Symptom
from tests.services import BEARER, QUICK, WRITABLE, Webhook, api, eventually, fetch, json_service
from tests.streams import HOUR, START, at, during, events_of, involving, label, office, read_lines

CALLS = [(f"team{k}/{src}", f"team{k}/{dst}") for k in range(4) for src, dst in (("a", "db"), ("b", "db"), ("a", "c"))]
CALLS += [("shop", "cache"), ("search", "cache")]
SLOW = {"team1/db": range(36, 40), "team2/db": range(36, 40), "cache": range(28, 32)}
FLAGS = ("--directed", "--weight", "ms", "--unit", "ms", "--warmup", 20)


def calls_as_lines(slow, count=48, seconds=HOUR, start=START):
    """Calls of 1 ms to the cache and of 10 ms to the rest. A slow service takes five times as long."""
    rng, rows = np.random.default_rng(0), []
    for window in range(count):
        for src, dst in CALLS * 30:
            ms = rng.lognormal(0, 0.2) * (1 if dst == "cache" else 10) * (5 if window in slow.get(dst, ()) else 1)
            rows.append({"ts": start + (window + rng.random()) * seconds, "src": src, "dst": dst, "ms": ms})
    return "".join(json.dumps(row) + "\n" for row in sorted(rows, key=lambda row: row["ts"]))


def ruling(rules, *symptoms, network="default", **settings):
    book = Rulebook(RuleSettings(rules=rules).rules, network, Settings(**settings))
    return book.ruling_on(symptoms, Once(at(0, 0), at(1, 0)))


DB = Symptom(("10.0.0.7",), measure="duration", type="5432", value=5, ratio=4)


@pytest.mark.parametrize(
    ("key", "matching", "other"),
    [
        ("vertices", "10.0.0.7", "10.0.0.70"),
        ("vertices", "10.*", "*.8"),
        ("vertices", "10.0.0.0/24", "10.0.1.0/24"),
        ("groups", "data", "web"),
        ("measures", "duration", "failures"),
        ("types", 5432, "54"),
        ("networks", "def*", "paris"),
    ],
)
def test_a_rule_matches_by(key, matching, other):
    held = [
        ruling([{key: [each], "page": False}], DB, groups={"10.0.0.7": "data"}).held_by for each in (matching, other)
    ]
    assert held == ["rule 1", None]


@pytest.mark.parametrize(
    ("rules", "holder"),
    [
        ([{"min-value": 20}], "rule 1"),
        ([{"min-value": 5}], None),
        ([{"min-ratio": 5}, {"min-value": 2}], "rule 1"),
        ([{"min-value": 20}, {"min-value": 2}], None),
        ([{"min-value": 20}, {"page": True}], None),
        ([{"page": False}, {"min-value": 2}], None),
        ([{"page": True}, {"page": False}], "rule 2"),
        ([{"maintenance": f"{label(-3)}..{label(-1)}"}], "rule 1"),
        ([{"maintenance": f"{label(-3)}..{label(-2)}"}], None),
    ],
)
def test_a_later_rule_overrides_what_an_earlier_one_holds(rules, holder):
    assert ruling(rules, DB).held_by == holder


def test_an_incident_goes_to_the_owners_of_the_symptoms_that_are_not_held():
    rules = [
        {"labels": {"site": "paris"}},
        *({"name": k, "vertices": k, "labels": {"team": k}, "notify": f"http://127.0.0.1/{k}"} for k in "abc"),
        {"vertices": "a", "page": False, "severity": "critical"},
    ]
    found = ruling(rules, *(Symptom((each,)) for each in "abcd"))
    assert (found.held_by, found.severity, found.labels) == (None, None, {"site": "paris", "team": "b"})
    assert [each.get("team") for each in found.owners] == ["b", "c", None]
    assert found.routes == [key_of("http://127.0.0.1/b"), key_of("http://127.0.0.1/c"), ""]


def test_labels_may_be_written_as_numbers_and_truth_values():
    assert ruling([{"labels": {"tier": 1, "oncall": True}}], DB).labels == {"tier": "1", "oncall": "true"}


def test_a_least_value_does_not_hold_a_dead_feed():
    assert ruling([{"min-value": 1e9}]).held_by is None


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('vertex = ["a"]', "there is no such key"),
        ('measures = ["latency"]', "there is no measure 'latency'"),
        ('vertices = ["10.0.0.0/33"]', "does not appear to be"),
        ('vertices = ["fd00::/200"]', "does not appear to be"),
        ('labels = "team=three"', "give a table"),
        ("vertices = []", "at least one value"),
        ("min_ratio = 0.5", "greater than or equal to 1"),
        ('severity = "high"', "'critical'"),
        ('labels = { "my team" = "a" }', "no name of a label"),
        ('labels = { incident = "a" }', "choose another name"),
        ('notify = ["team3=https://example.org/s3cret"]', "may stand in front of a URL"),
        ('notify = ["http:///s3cret"]', "not a valid URL"),
        ('groups = ["web"]', "pass --groups"),
        ('name = "first"', "an earlier rule has this name"),
        ('maintenance = "on Sundays"', "cron expression"),
    ],
)
def test_a_bad_rule_is_refused_with_its_line(edgetide, tmp_path, line, words):
    (config := tmp_path / "rules.toml").write_text(
        f'[[rules]]\nname = "first"\npage = true\n\n[[rules]]\npage = true\n{line}\n'
    )
    said = edgetide("run", "-", "--config", config, status=2)
    assert ("rules.toml line 7" in said, words in said, "s3cret" in said) == (True, True, False), said


def test_a_rule_without_an_effect_and_a_prefix_without_a_meaning_are_refused(edgetide, tmp_path):
    (config := tmp_path / "rules.toml").write_text('window = "1m"\n[[rules]]\nvertices = ["a"]\n')
    assert "line 2: it does nothing" in edgetide("run", "-", "--config", config, status=2)
    assert "write a rule" in edgetide("notify", "--notify", "team09/*=https://example.org/hook", status=2)


def config_for(path, hooks, least=20):
    teams = (
        f'[[rules]]\nname = "team {k}"\nvertices = ["team{k}/*"]\n'
        f'labels = {{ team = "{k}" }}\nnotify = ["{hooks[k]}"]\n'
        for k in (1, 2)
    )
    cache = f'[[rules]]\nname = "caches"\nvertices = ["cache"]\nmeasures = ["duration"]\nmin-value = {least}\n'
    path.write_text(f'notify = ["{hooks[0]}"]\n{"".join(teams)}severity = "critical"\n{cache}')
    return path


def test_a_replay_shows_what_the_rules_do(edgetide, tmp_path):
    (events := tmp_path / "calls.jsonl").write_text(calls_as_lines(SLOW))
    config = config_for(tmp_path / "rules.toml", [f"https://example.org/{k}" for k in range(3)])
    printed = edgetide("replay", events, *FLAGS, "--config", config, "--alerts", tmp_path / "alerts.jsonl")
    firing = [each for each in read_lines(tmp_path / "alerts.jsonl") if each["status"] == "firing"]
    assert {each["vertices"][0]["id"]: (each["held_by"], each["muted"], each["labels"]) for each in firing} == {
        "cache": ("caches", True, {}),
        "team1/db": (None, False, {"team": "1"}),
        "team2/db": (None, False, {"team": "2"}),
    }
    assert (printed.count("PAGE"), "2 anomaly, 0 no data, 1 held by rules" in printed) == (2, True)
    shown = edgetide("notify", "--config", config, "--vertex", "team2/db")
    assert "3-https, of team 2" in shown and "at least critical" in shown and "caches" not in shown
    assert "under a value of 20, by caches" in edgetide("notify", "--config", config, "--vertex", "cache")


def test_each_team_gets_only_its_own_page_and_a_held_incident_pages_when_its_rule_goes(processes, tmp_path):
    hooks, start = [Webhook() for _ in range(3)], time.time() // 5 * 5 - 5 * 48
    lines = calls_as_lines(SLOW | {"cache": range(28, 48)}, seconds=5, start=start).encode().splitlines(keepends=True)
    with json_service(hooks[0]) as zero, json_service(hooks[1]) as one, json_service(hooks[2]) as two:
        config = config_for(tmp_path / "rules.toml", [zero, one, two])
        words = "run", "-", *FLAGS, "--window", "5s", "--config", config, "--idle", "1h", *QUICK[:2]
        worker = processes.monitor(*words, stdin=-1, stdout=-3, env=WRITABLE)
        eventually(lambda: api(worker, "notes", {"vertex": "team1/*", "note": "v2 <b>", "time": start + 170})[0] == 200)
        worker.stdin.write(b"".join(lines[: len(lines) * 41 // 48]))
        worker.stdin.flush()
        eventually(lambda: hooks[1].received and hooks[2].received)
        assert [worker.metric("incident_open", team=team) for team in "12"] == [1, 1]
        assert [each["firing"]["labels"] for each in api(worker, "incidents?label=team=2")[1]] == [{"team": "2"}]
        page = fetch(f"{worker.url}/?label=team=1", BEARER)[1]
        assert ("team1/db is slow" in page, "team2/db is slow" in page, "v2 &lt;b&gt;" in page) == (True, False, True)
        config.write_text(config.read_text().replace("min-value", "least"))
        worker.send_signal(signal.SIGHUP)
        assert "line 17" in eventually(lambda: worker.logged("reload_failed"))[0]["why"]
        assert hooks[0].received == []
        config_for(config, [zero, one, two], least=2)
        worker.send_signal(signal.SIGHUP)
        eventually(lambda: worker.logged("reloaded"))
        worker.communicate(b"".join(lines[len(lines) * 41 // 48 :]), timeout=60)
    for hook, culprit in zip(hooks, ("cache", "team1/db", "team2/db"), strict=True):
        first = hook.received[0]
        assert (first["status"], first["vertices"][0]["id"], first["held_by"]) == ("firing", culprit, None)
        assert {each["incident"] for each in hook.received} == {first["incident"]}
    assert [hook.told()[-1][1] for hook in hooks] == ["updated", "resolved", "resolved"]
    assert [len(hook.received[0]["notes"]) for hook in hooks] == [0, 1, 0]
    assert hooks[1].received[0]["summary"].endswith('says: "v2 <b>"')
    assert {each["severity"] for each in hooks[2].received} == {"critical"}


@cache
def office_with_outages(back_at):
    events = office(60, rate=8)
    is_down = involving(events, "srv1") & during(events, 30, back_at)
    return events[~(is_down | involving(events, "srv3") & during(events, 34, 40))]


@pytest.mark.parametrize(("back_at", "paged"), [(38, {"srv3": 34}), (50, {"srv3": 34, "srv1": 40})])
def test_maintenance_holds_its_own_vertices_until_they_are_overdue(monkeypatch, back_at, paged):
    monitored, events = MonitoredNetwork(Network(Settings(warmup=20, directed=True))), office_with_outages(back_at)
    monkeypatch.setattr(time, "time", lambda: at(30, 0))
    actions.begin("maintenance", actions.MaintenanceRequest(vertex="srv1", **{"for": "8h"}), [monitored], "m")
    outcomes = list(monitored.record(monitored.network.replay([events])))
    alerts = [alert for each in outcomes for alert in each.alerts if alert.status != "resolved"]
    first = {each.vertices[0].id: each.window_start for each in reversed(alerts) if not each.muted}
    assert (alerts[0].held_by, first) == ("maintenance", {vertex: label(window) for vertex, window in paged.items()})
    assert not any(each.window.maintenance for each in outcomes)


@pytest.mark.parametrize(("until", "paged"), [(60, []), (80, [label(62)])])
def test_a_change_that_outlasts_long_maintenance_pages(until, paged):
    rows = map(json.loads, calls_as_lines({"team1/db": range(30, until)}, count=72).splitlines())
    events = events_of([(row["ts"], row["src"], row["dst"], row["ms"]) for row in rows])
    rules = RuleSettings(rules=[{"vertices": "team1/*", "maintenance": f"{label(30)}..{label(60)}"}]).rules
    monitored = MonitoredNetwork(Network(Settings(warmup=20, directed=True, unit="ms", relearn_after=10)))
    alerts = [alert for each in monitored.record(monitored.network.replay([events]), rules) for alert in each.alerts]
    assert [each.window_start for each in alerts if not each.muted][:1] == paged


def test_a_rule_that_the_columns_cannot_serve_is_named():
    rules = RuleSettings(rules=[{"types": "22", "page": False}, {"measures": "failures", "page": False}])
    assert [each.split()[-1] for each in rules.warnings({})] == ["--type", "--failed"]
    assert not list(rules.warnings({"type": "port", "failed": "status"}))


def test_a_waiting_page_goes_to_the_default_receiver_when_its_url_is_removed(webhook):
    dead, settings = Webhook(), NotifySettings(notify=[webhook.url])
    dead.status = 503
    with json_service(dead) as url:
        rules = RuleSettings(rules=[{"vertices": "db", "notify": url}]).rules
        notifier, progress = Notifier(settings, str, rules), Progress({})
        progress.notices.append(Notice.about("test", "firing", "db is slow", "major"))
        progress.notices[0].routes = rules[0].routes
        notifier.post(progress.notices)
        eventually(lambda: dead.requests)
        notifier.settle(progress)
        assert not webhook.received
        notifier.configure(settings)
        notifier.settle(progress)
        notifier.post(progress.notices)
        eventually(lambda: webhook.told() == [("test", "firing")])
        notifier.stop()


def test_a_later_crowd_leaves_earlier_incidents_to_their_owners():
    slow = {"cache": range(30, 44)} | {f"team{k}/db": range(36, 44) for k in range(3)}
    frame = list(map(json.loads, calls_as_lines(slow).splitlines()))
    events = events_of([(row["ts"], row["src"], row["dst"], row["ms"]) for row in frame])
    teams = {"cache": "cache", **{f"t{k}": f"team{k}/*" for k in range(3)}}
    rules = [
        {"name": k, "vertices": v, "labels": {"team": k}, "notify": f"http://127.0.0.1/{k}"} for k, v in teams.items()
    ]
    monitored, notices = MonitoredNetwork(Network(Settings(warmup=20, directed=True, unit="ms"))), []
    for outcome in monitored.record(monitored.network.replay([events]), RuleSettings(rules=rules).rules):
        notices += notices_of(outcome, monitored, Missed(), now=at(0), is_idle=False)
    for team in teams:
        least = {key_of(f"http://127.0.0.1/{team}"): "minor"}
        sent = [record for each in notices for record in each.records_for(least, is_program=True)]
        assert (len({each["incident"] for each in sent}), {each["labels"]["team"] for each in sent}) == (1, {team})
    assert len(monitored.incident_history.by_incident) == 2
