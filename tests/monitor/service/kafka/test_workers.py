"""Several workers of one group on a real broker: who notifies, and what any of them answers."""

import signal
import time

import pytest

from deploy.broker.broker import free_port
from tests.services import BEARER, QUICK, WRITABLE, api, eventually, fetch
from tests.streams import Present, parts


def test_a_frozen_owner_sends_nothing_of_its_queue_when_it_wakes(cluster, processes, webhook):
    stream, topic, webhook.status = Present(40, scans=[28]), cluster.topic(1), 503
    flags = *topic.flags(), *Present.FLAGS, *QUICK, "--idle", "1h", "--notify", webhook.url
    owner = processes.monitor(*flags)
    topic.send_events(stream.events, each=2000)
    eventually(lambda: owner.metric("notify_waiting") == 3)
    standby = processes.monitor(*flags)
    eventually(lambda: standby.logged("assigned"))
    assert eventually(lambda: api(standby, "incidents")[0] == 200 and api(standby, "incidents")[1])[0]["resolved"]
    owner.send_signal(signal.SIGSTOP)
    eventually(lambda: standby.metric("notify_waiting") == 3)
    webhook.status = 200
    eventually(lambda: standby.metric("notify_sent_total") == 3)
    time.sleep(1.5)  # for the receipts to be committed
    owner.send_signal(signal.SIGCONT)
    eventually(lambda: owner.metric("notify_waiting") == 0)
    assert [status for _, status in webhook.told()] == ["firing", "updated", "resolved"]


def test_any_worker_answers_for_all_and_a_retired_network_frees_its_place(cluster, processes, webhook):
    topic, names, stream = cluster.topic(2), ["paris", "lyon/côte"], Present(30, scans=[27, 28])
    flags = *topic.flags(), *Present.FLAGS, *QUICK, "--idle", "1h", "--keyed", "--max-networks", 1
    workers = [processes.monitor(*flags, "--notify", webhook.url, env=WRITABLE) for _ in names]
    eventually(lambda: sorted(each["partitions"] for w in workers for each in w.logged("assigned")[-1:]) == [[0], [1]])
    for partition, name in enumerate(names):
        topic.send_events(stream.events, each=2000, partitions=[partition], key=name.encode())
    pages = {alert["network"]: alert["incident"] for alert in topic.settled_alerts()}
    paris, lyon = sorted(workers, key=lambda worker: -worker.metric("windows_total", network="paris"))
    assert (paris.metric("windows_total", network=names[1]), len(pages)) == (0, 2)

    for worker in workers:
        assert (
            {each["network"] for each in api(worker, "networks")[1]}
            == set(api(worker, "status")[1]["networks"])
            == {*names}
        )
        assert [each["network"] for each in api(worker, "vertices?q=v7")[1]] == sorted(names)
        assert api(worker, "incidents")[1][0]["firing"]["network"] == min(names)
        assert api(worker, "vertices/v7?network=paris")[1]["network"] == "paris"
        assert "2 of 2 networks" in fetch(worker.url, BEARER)[1]
        for path in (f"/incidents/{pages['paris']}", "/?network=paris", "/vertices?q=v7&network=paris"):
            assert 'data-network="paris"' in fetch(worker.url + path, BEARER)[1]
        assert [fetch(worker.url + path, BEARER)[0] for path in ("/incidents/x", "/api/v1/windows?network=x")] == [
            404
        ] * 2
    assert api(lyon, f"incidents/{pages['paris']}/acknowledged", {"note": "mine"})[1]["acknowledged"]["note"] == "mine"
    assert api(lyon, "maintenance", {"for": "1h", "network": "paris"})[1]["networks"] == ["paris"]
    status, mute = api(paris, "mutes", {"vertex": "x", "for": "1h"})
    assert (status, mute["networks"], mute["unreached"]) == (200, sorted(names), [])
    assert [each["id"] for each in api(lyon, "mutes")[1]] == [mute["id"]] * 2
    assert api(lyon, f"mutes/{mute['id']}", method="DELETE")[1]["networks"] == sorted(names)
    assert (api(paris, "mutes")[1], api(paris, f"mutes/{mute['id']}", method="DELETE")[0]) == ([], 404)

    assert api(paris, "networks/lyon%2Fc%C3%B4te", method="DELETE") == (200, {"networks": [names[1]]})
    eventually(lambda: [each for each in webhook.received if each.get("reason") == "removed"])
    assert [(a["incident"], a["status"]) for a in topic.alerts() if a["reason"]] == [(pages[names[1]], "resolved")]
    assert "lyon" not in fetch(f"{lyon.url}/metrics")[1]
    topic.send_events(stream[:3], each=2000, partitions=[1], key=b"nice")
    topic.settled_alerts()

    lyon.kill()
    status, mute = api(paris, "mutes", {"vertex": "x", "for": "1h"})
    missed = [{"partitions": [1], "worker": lyon.url.removeprefix("http://"), "why": "it does not answer"}]
    assert (status, mute["networks"], mute["unreached"]) == (207, ["paris"], missed)
    assert (api(paris, "windows?network=nice")[0], "were not reached" in fetch(paris.url, BEARER)[1]) == (503, True)
    eventually(lambda: [each["network"] for each in api(paris, "networks")[1]] == ["paris", "nice"])


def test_a_worker_that_has_not_joined_does_not_say_that_there_is_nothing(processes):
    worker = processes.monitor("run", "--brokers", f"127.0.0.1:{free_port()}", "--keyed", env=WRITABLE)
    eventually(lambda: api(worker, "networks")[0] == 200)
    assert [api(worker, "incidents/x")[0], api(worker, "networks/x", method="DELETE")[0]] == [503, 503]


@pytest.mark.parametrize("shares_group", [False, True])
def test_monitors_of_two_topics_each_read_their_own(cluster, processes, shares_group):
    topics, workers = {"v7": cluster.topic(2), "v9": cluster.topic(1)}, {}
    for scanner, topic in topics.items():
        topic.group = topics["v7"].name if shares_group else f"edgetide-{topic.name}"
        topic.send_events(Present(34, scans=[28], scanners=[scanner]).events, each=500)
        flags = *topic.flags(names_group=shares_group), *Present.FLAGS, *QUICK, "--idle", "1h"
        workers[scanner] = processes.monitor(*flags)
        topic.settled_alerts()
    for scanner, topic in topics.items():
        page, worker = topic.live_alerts()[0], workers[scanner]
        assert (page["vertices"][0]["id"], page["historical"]) == (scanner, False)
        assert page["url"] == f"{worker.url}/incidents/{page['incident']}"
        shown = eventually(lambda worker=worker: (answer := api(worker, "incidents"))[0] == 200 and answer[1])
        assert [each["firing"]["incident"] for each in shown] == [page["incident"]]
        assert shares_group or (len(worker.logged("assigned")), worker.logged("broker_trouble")) == (1, [])


def test_a_monitor_that_began_in_the_shared_group_stays_there_with_its_state(cluster, processes, short_stream):
    topic, (events, expected) = cluster.topic(1), short_stream
    topic.group = "edgetide"
    for part, names_group in zip(parts(events, 2), (True, False), strict=True):
        topic.send_events(part, each=2000)
        worker = processes.monitor(*topic.flags(names_group=names_group), *QUICK, "--idle", "1h")
        alerts = topic.settled_alerts()
        worker.stop()
    assert alerts == expected
