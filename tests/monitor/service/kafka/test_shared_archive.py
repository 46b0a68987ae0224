"""Workers on a real broker that share one archive."""

import pandas as pd

from edgetide.connectors.text.writer import as_json_lines
from edgetide.core.graph.events import Events
from tests.monitor.archive.test_archive import counts, true_counts
from tests.services import QUICK, eventually
from tests.streams import HOUR, during, fan_out, office


def test_keyed_networks_are_archived_once_through_rebalances_and_a_relearn(cluster, processes, tmp_path):
    scans = [fan_out(window, "h3", first=40 * window) for window in range(52, 60)]
    streams = {"paris": Events.join([office(80), *scans]).in_time_order(), "lyon": office(80, seed=1)}
    topic, archive = cluster.topic(2), tmp_path / "archive"
    flags = *topic.flags(), *QUICK, "--idle", "1h", "--keyed", "--warmup", 20, "--archive", archive

    def send(first, last):
        for partition, (name, events) in enumerate(streams.items()):
            topic.send_events(events[during(events, first, last)], 200, [partition], name.encode())

    def two_workers(*more):
        workers = [processes.monitor(*flags, *more) for _ in streams]
        eventually(lambda: [len(each["partitions"]) for w in workers for each in w.logged("assigned")[-1:]] == [1, 1])
        return workers

    workers = two_workers()
    send(0, 30.5)
    eventually(lambda: workers[0].metric("windows_total"))
    workers[0].kill()
    workers[0].wait()
    send(30.5, 55.5)
    (page,) = (each for each in topic.settled_alerts() if each["status"] == "firing")
    workers[1].stop()

    workers = two_workers("--window", "2h", "--relearn")
    send(55.5, 80)
    alerts = topic.settled_alerts()
    assert {each["incident"] for each in alerts} == {page["incident"]}
    assert [each["status"] for each in alerts if each["status"] != "updated"] == ["firing", "resolved"]
    for name, events in streams.items():
        hours, longer = events[during(events, 0, 56)], events[during(events, 56, 78)]
        assert counts(pd.read_parquet(archive / name)) == true_counts(hours) | true_counts(longer, 2 * HOUR)


def test_the_state_of_a_replay_is_relearned_for_an_empty_state_topic(cluster, processes, edgetide, tmp_path):
    events, topic = office(20), cluster.topic(1)
    files = "--state", tmp_path / "state", "--archive", tmp_path / "archive"
    (tmp_path / "events.jsonl").write_bytes(as_json_lines(events[during(events, 0, 11.5)]))
    edgetide("replay", tmp_path / "events.jsonl", *files)
    topic.send_events(events, 200)
    processes.monitor(*topic.flags(), *QUICK, "--idle", "1h", *files, "--window", "2h", "--relearn")
    topic.settled_alerts()
    hours, longer = events[during(events, 0, 12)], events[during(events, 12, 18)]
    assert counts(pd.read_parquet(tmp_path / "archive")) == true_counts(hours) | true_counts(longer, 2 * HOUR)
