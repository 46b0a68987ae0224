"""A live monitor needs no settings: it takes those of its state, or advice from its first events, and loses none."""

import json
import signal
import subprocess
import time

import numpy as np
import pytest

from edgetide.core.graph.events import Events
from edgetide.monitor import Monitor, Settings, UsageError
from edgetide.monitor.network import Network
from tests.services import QUICK, WRITABLE, api, eventually, fetch
from tests.streams import CALLS, at, events_of, label, read_lines

pytestmark = pytest.mark.advised


def counted_calls(start, minutes, flood=None):
    """JSON lines of calls that are summed by the minute."""
    rng = np.random.default_rng(0)
    return [
        b'{"ts": %d, "src": "%b", "dst": "%b", "count": %d}\n'
        % (start + 60 * t, src.encode(), dst.encode(), 9000 if (t, src) == (flood, "batch") else rng.integers(20, 30))
        for t in range(minutes)
        for src, dst, _ in CALLS
    ]


def test_a_topic_needs_only_its_name_and_a_second_worker_takes_the_stored_choice(cluster, processes):
    topic, lines = cluster.topic(2), counted_calls(time.time() // 60 * 60 - 60 * 100, 100, flood=90)
    topic.send((k % 2, None, line) for k, line in enumerate(lines[:1200]))
    first = processes.monitor(*topic.flags(), *QUICK[:2], "--idle", "1h", "--windows-topic", f"{topic.name}-windows")
    (advice,) = eventually(lambda: first.logged("advice_taken"))
    assert advice["flags"] == "--window 1m --directed --count count --adopt-season"
    topic.settled_alerts()
    first.stop()
    topic.send((k % 2, None, line) for k, line in enumerate(lines[1200:]))
    second = processes.monitor(*first.args[first.args.index("run") : -2])
    assert [each["vertices"][0]["id"] for each in topic.settled_alerts() if each["status"] == "firing"] == ["batch"]
    assert second.logged("advice_taken") == []
    windows = [json.loads(each.value) for each in cluster.read(f"{topic.name}-windows")]
    sent = [json.loads(each)["count"] for each in lines[: len(windows) * len(CALLS)]]
    assert (len(windows) > 90, sum(each["events"] for each in windows)) == (True, sum(sent))


def test_a_sample_and_a_mute_outlive_a_kill_while_a_live_pipe_is_too_young_for_advice(processes, tmp_path):
    lines = counted_calls(time.time() // 60 * 60 - 60 * 14, 15)
    flags = "run", "-", "--state", tmp_path / "state", "--windows", tmp_path / "windows", "--save-every", "0.1s"
    worker = processes.monitor(*flags, stdin=subprocess.PIPE, env=WRITABLE)
    worker.stdin.write(b"".join(lines[:48]))
    worker.stdin.flush()
    eventually(lambda: fetch(f"{worker.url}/readyz")[0] == 200 and worker.logged("sampling"))
    assert api(worker, "mutes", {"vertex": "db", "for": "1h"})[0] == 200
    worker.kill()
    worker.wait()
    worker = processes.monitor(*flags, stdin=subprocess.PIPE, env=WRITABLE)
    worker.stdin.write(b"".join(lines[:48] + lines[48:]))  # as `tail -n +1 -F` does
    worker.stdin.flush()
    assert eventually(lambda: worker.logged("advice_taken"))[0]["flags"].startswith("--window 1m")
    eventually(lambda: worker.metric("windows_total") > 3)
    assert read_lines(tmp_path / "windows")[0]["events"] == sum(json.loads(each)["count"] for each in lines[:16])
    assert [each["vertex"] for each in api(worker, "mutes")[1]] == ["db"]


def test_junk_and_a_few_rows_fix_no_choice(processes, tmp_path):
    flags, lines = ("run", "-", "--state", tmp_path / "state"), counted_calls(1_700_000_040, 100)
    for text, status in ((b"starting\n" * 150, 2), (b"ts,src,dst\n", 0), (b"".join(lines[:2]), 0)):
        worker = processes.monitor(*flags, stdin=subprocess.PIPE)
        worker.communicate(text, timeout=60)
        assert (worker.returncode, "advice_taken" in worker.log) == (status, False)
    worker = processes.monitor(*flags, "--windows", tmp_path / "windows", stdin=subprocess.PIPE)
    worker.communicate(b"".join(lines[2:]), timeout=60)
    assert worker.logged("advice_taken")[0]["flags"].startswith("--window 1m --directed --count count")
    assert read_lines(tmp_path / "windows")[0]["events"] == sum(json.loads(each)["count"] for each in lines[:16])


def test_a_topic_of_junk_pages_and_takes_advice_from_the_events_that_follow(cluster, processes):
    topic = cluster.topic(1)
    topic.send((0, None, b'{"when": "now"}') for _ in range(200))
    worker = processes.monitor(*topic.flags(), *QUICK)
    assert eventually(topic.alerts)[0]["kind"] == "no_data"
    topic.send([(0, None, b"".join(counted_calls(time.time() // 60 * 60 - 60 * 70, 70)))])
    assert eventually(lambda: worker.logged("advice_taken"))[0]["flags"].startswith("--window 1m")
    eventually(lambda: topic.alerts()[-1]["status"] == "resolved")


def test_a_reload_cannot_replace_the_advice_with_a_default(processes, tmp_path):
    (config := tmp_path / "c.toml").write_text("")
    worker = processes.monitor("run", "-", "--config", config, stdin=subprocess.PIPE)
    worker.stdin.write(b"".join(counted_calls(1_700_000_040, 70)))
    worker.stdin.flush()
    eventually(lambda: worker.logged("advice_taken"))
    config.write_text('window = "1h"')
    worker.send_signal(signal.SIGHUP)
    assert "--window can only change at a restart" in eventually(lambda: worker.logged("reload_failed"))[0]["why"]


def test_a_season_that_was_taken_up_may_be_named_and_not_contradicted(tmp_path):
    rows = [(at(t), src, dst) for t in range(110) for src, dst, _ in CALLS for _ in range(2 + 8 * (t % 24 > 8))]
    monitor = Monitor(Settings(adopt_season=True))
    monitor.feed(*zip(*rows, strict=True))
    monitor.save(tmp_path)
    assert Monitor.load(tmp_path, Settings(season="1d")).settings.season == "1d"
    with pytest.raises(UsageError, match="--season was 24 windows and is now unset"):
        Monitor.load(tmp_path, Settings(season="none"))


def test_run_goes_on_from_a_replay_with_no_flags_and_a_given_setting_is_never_overridden(edgetide, processes, tmp_path):
    lines, state = counted_calls(1_700_000_040, 100, flood=90), tmp_path / "state"
    (tmp_path / "history.jsonl").write_bytes(b"".join(lines[: 70 * len(CALLS)]))
    edgetide("replay", tmp_path / "history.jsonl", "--state", state)
    assert "--window was 60s and is now 120s" in edgetide("run", "-", "--state", state, "--window", "2m", status=2)
    worker = processes.monitor("run", "-", "--state", state, "--alerts", tmp_path / "alerts", stdin=subprocess.PIPE)
    worker.communicate(b"".join(lines[70 * len(CALLS) :]), timeout=60)
    assert read_lines(tmp_path / "alerts")[0]["vertices"][0]["id"] == "batch"


@pytest.mark.parametrize("season", [None, "1d"])
def test_a_cycle_is_taken_up_when_it_shows_and_no_window_goes_unjudged(season):
    rng, days = np.random.default_rng(0), 26 if season else 10
    busy = [(8 <= t % 24 < 18) * (1 if t // 24 % 7 < 5 or not season else 0.2) for t in range(24 * days)]
    rows = [
        (at(t), src, dst)
        for t, level in enumerate(busy)
        for src, dst, _ in CALLS
        for _ in range(rng.poisson(4 + 16 * level))
    ]
    scan = [(at(24 * days - 30), "web", f"new{k}") for k in range(60)]
    events = Events.join([events_of(rows), events_of(scan)]).in_time_order()
    network = Network(Settings(season=season, adopt_season=True, directed=True))
    outcomes = list(network.replay([events]))
    (adopted,) = [k for k, each in enumerate(outcomes) if each.new_season]
    assert (network.settings.season, adopted // 24) == (("1w", 21) if season else ("1d", 3))
    later = [alert for each in outcomes[adopted:] for alert in each.alerts if alert.status == "firing"]
    assert [alert.window_start for alert in later] == [label(24 * days - 30)]
    if not season:
        night, day = (outcomes[-24 + hour].window.expected["volume"] for hour in (3, 12))
        assert day > 1.5 * night
