"""Edges from the counters of a real Prometheus: its history, its troubles, and the present."""

import itertools
import json
import shlex
import subprocess
import time
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import CounterMetricFamily

from edgetide.connectors.prometheus import history, reader, server
from edgetide.monitor.history.timeline import seconds
from tests.counters import Server, backfill
from tests.services import Processes, eventually, fetch, json_service, need
from tests.streams import CALLS, read_lines

pytestmark = pytest.mark.xdist_group("counters")
WINDOWS, SCRAPES = 90, 5  # of five minutes, and in each
END = time.time() // 300 * 300
TIMES = END - 60 * np.arange(WINDOWS * SCRAPES, -1, -1)
PAIRS = [(src, dst) for src, dst, _ in CALLS]
ADDED = np.random.default_rng(0).poisson(8, (len(PAIRS), WINDOWS * SCRAPES)) + 1  # the calls before each scrape
ADDED[3, 100:115] = 8  # a gap hides how the calls in it were spread
FLAGS = "--query", "calls_total", "--src", "client", "--dst", "server", "--window", "5m", "--since", "9h", "--directed"


def counted(added, start=1e6):
    return np.r_[start, start + np.cumsum(added)]


def plain_calls():
    """One counter is reset twice in a window, one has a gap, some begin with a count, and one is scraped late."""
    for k, (src, dst) in enumerate(PAIRS):
        values, kept = counted(ADDED[k]), np.ones(len(TIMES), bool)
        for reset in (202, 204) if k == 2 else ():
            values[reset:] -= values[reset - 1]
        kept[101:115] = k != 3
        yield "calls_total", {"client": src, "server": dst, "pod": str(k)}, TIMES[kept], values[kept]
    for k in range(30):
        yield "calls_total", {"client": "client1", "server": f"new{k}"}, TIMES[402:], np.full(len(TIMES[402:]), 7)
    yield "calls_total", {"client": "web", "server": "cart", "pod": "old"}, TIMES[10:21] - 1, 5e6 + np.arange(11)
    yield "calls_total", {"client": "web"}, TIMES, np.arange(len(TIMES))


def presets():
    """From window 80, calls to db take ten times as long in the service graph, and half of them fail in Istio."""
    is_late = np.arange(WINDOWS * SCRAPES) >= 80 * SCRAPES
    for (src, dst), added in zip(PAIRS, ADDED, strict=True):
        is_faulty, ends = is_late & (dst == "db"), {"client": src, "server": dst}
        yield "traces_service_graph_request_total", ends, TIMES, counted(added)
        yield "traces_service_graph_request_server_seconds_sum", ends, TIMES, counted(added * (0.02 + 0.2 * is_faulty))
        for reporter, code in itertools.product(("source", "destination"), ("200", "503")):
            labels = {"source_workload": src, "destination_workload": dst, "reporter": reporter, "response_code": code}
            labels |= {"source_workload_namespace": "shop", "destination_workload_namespace": "shop"}
            share = added // 2 * is_faulty if code == "503" else added - added // 2 * is_faulty
            yield "istio_requests_total", labels, TIMES, counted(share)
            yield "istio_request_duration_milliseconds_sum", labels, TIMES, counted(20 * share)
        yield "hubble_http_requests_total", {"source": src, "destination": dst, "method": "GET"}, TIMES, counted(added)


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    """Its limit on samples is so low that queries have to be cut."""
    folder = tmp_path_factory.mktemp("prometheus")
    backfill(folder, sorted([*plain_calls(), *presets()], key=lambda series: series[0]))
    with Processes(folder) as processes:
        yield Server(processes, folder, "--query.max-samples=4000").url


@pytest.fixture
def replay(edgetide, tmp_path):
    def replay(*flags):
        edgetide("replay", *flags, "--windows", tmp_path / "windows", "--alerts", tmp_path / "alerts")
        pages = [each for each in read_lines(tmp_path / "alerts") if each["status"] == "firing"]
        return read_lines(tmp_path / "windows"), pages

    return replay


def test_resets_gaps_and_new_series_give_the_right_figures(url, replay):
    windows, (page,) = replay("--prometheus", url, *FLAGS)
    right = ADDED.reshape(len(PAIRS), WINDOWS, SCRAPES).sum(axis=(0, 2))
    right[80] += 30 * 7
    found = np.array([window["events"] for window in windows])
    assert (found[5:].tolist(), found[:5].sum()) == (right[5:].tolist(), right[:5].sum() + 10)
    assert seconds(windows[0]["window_start"]) == TIMES[0]
    assert (page["window_start"], page["vertices"][0]["id"]) == (windows[80]["window_start"], "client1")


@pytest.mark.parametrize("near", [server.LOOPBACK, ()], ids=["plain", "compressed"])
def test_a_long_answer_after_an_empty_stretch_is_asked_for_again_in_parts(url, replay, monkeypatch, near):
    whole, _ = replay("--prometheus", url, *FLAGS)
    sizes, samples = [], server.Server.samples

    def noted(*arguments):
        sizes.append(len((found := samples(*arguments)).times))
        return found

    monkeypatch.setattr(server.Server, "samples", noted)
    monkeypatch.setattr(server, "LOOPBACK", near)
    monkeypatch.setattr(reader, "LONG_BYTES", 20_000)
    parts, _ = replay("--prometheus", url, *FLAGS)
    assert [window["events"] for window in parts] == [window["events"] for window in whole]
    assert 0 < max(sizes) < 1000


def test_inspect_finds_the_presets_and_its_command_finds_the_slow_service(url, edgetide, replay, tmp_path):
    printed = edgetide("inspect", "--prometheus", url, "--since", "9h", "--json", tmp_path / "out")
    found = json.loads((tmp_path / "out").read_text())
    assert (found["suggested"]["preset"], found["events"], found["pairs"]) == ("otel", ADDED.sum(), len(PAIRS))
    assert "--preset istio" in printed
    assert "--preset hubble-http" in printed
    command = shlex.split(next(line for line in printed.splitlines() if line.startswith("edgetide replay")))
    (page,) = replay(*command[2:])[1]
    assert page["summary"].startswith("db is slow")
    assert page["vertices"][0]["expected"] == pytest.approx(0.02, rel=0.01)


def test_istio_counts_each_call_once_and_shows_failures(url, replay):
    windows, (page,) = replay("--prometheus", url, "--preset", "istio", "--window", "5m", "--since", "9h")
    assert sum(window["events"] for window in windows) == ADDED.sum()
    assert page["summary"].startswith("shop/db is failing")


def test_evaluate_takes_the_advice_on_a_known_counter(url, edgetide, tmp_path):
    (tmp_path / "known").write_text(f"start,end,label\n{END - 600},{END},x\n")
    flags = "--prometheus", url, "--query", "hubble_http_requests_total", "--since", "9h", "--auto"
    assert "0 found, 1 missed, 0 false pages" in edgetide("evaluate", *flags, "--incidents", tmp_path / "known")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--src", "caller"], "no label for --src caller. Pass one of its labels: client, pod, server"),
        (["--query", "call_total"], "Similar names are calls_total"),
        (["--query", "sum(calls_total)"], "a counter's name"),
        (["--query", "calls_total{a~1}"], "answered 400"),
        (["--weight", "bytes"], "--weight-query"),
        (["--weight-query", "nothing"], "nothing has no series"),
        (["events.csv"], "either a file or --prometheus"),
    ],
)
def test_refusals_name_the_fix(url, edgetide, flags, words):
    assert words in edgetide("replay", "--prometheus", url, *FLAGS, *flags, status=2)


def test_errors_and_partial_answers_are_waited_out_and_logins_are_sent(url, replay, edgetide, monkeypatch):
    troubles = [(503, {}), (200, {"warnings": ["no store"]}), (200, {"isPartial": True}), (500, {})]
    asked, logins = itertools.count(), set()

    def answer(request):
        logins.add((request.headers["Authorization"], request.headers["X-Scope-OrgID"]))
        if request.headers["Authorization"] is None:
            return 401, {}
        if (number := next(asked)) % 3 == 2 and number < 3 * len(troubles):
            status, more = troubles[number // 3]
            return status, {"status": "success", "data": {"result": []}} | more
        status, text = fetch(url + request.path)
        return status, json.loads(text)

    monkeypatch.setattr(history.time, "sleep", lambda _: None)
    with json_service(answer) as proxy:
        assert "--prometheus-user" in edgetide("replay", "--prometheus", proxy, *FLAGS, status=2)
        monkeypatch.setenv("EDGETIDE_PROMETHEUS_PASSWORD", "s3")
        through = replay("--prometheus", proxy, *FLAGS, "--prometheus-tenant", "a")
        assert "s3" not in edgetide("inspect", "--prometheus", proxy, *FLAGS, "--prometheus-user", "me")
    assert through == replay("--prometheus", url, *FLAGS)
    assert logins == {(None, None), ("Bearer s3", "a"), ("Basic bWU6czM=", None)}


def test_tls_needs_a_trusted_certificate(processes, edgetide, tmp_path):
    need("openssl")
    key, certificate = tmp_path / "key", tmp_path / "certificate"
    words = [
        "req",
        "-x509",
        "-newkey",
        "ed25519",
        "-nodes",
        "-days",
        "2",
        "-subj",
        "/CN=test",
        "-addext",
        "subjectAltName=IP:127.0.0.1",
    ]
    subprocess.run(["openssl", *words, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    tls = {"cert_file": str(certificate), "key_file": str(key), "client_ca_file": str(certificate)}
    tls |= {"client_auth_type": "RequireAndVerifyClientCert"}
    (tmp_path / "web").write_text(json.dumps({"tls_server_config": tls}))
    secure = Server(processes, tmp_path, f"--web.config.file={tmp_path}/web").url.replace("http", "https")
    assert "--prometheus-ca" in edgetide("inspect", "--prometheus", secure, *FLAGS, status=2)
    files = "--prometheus-ca", certificate, "--prometheus-cert", certificate, "--prometheus-key", key
    assert "has no series of calls_total" in edgetide("inspect", "--prometheus", secure, *FLAGS, *files, status=2)


def test_run_goes_on_from_the_state_of_a_replay_with_the_same_records(url, replay, processes, monkeypatch, tmp_path):
    whole = replay("--prometheus", url, *FLAGS)[0]
    with monkeypatch.context() as earlier:
        earlier.setattr(history.time, "time", lambda: END - 20 * 300 - 120)
        replay("--prometheus", url, *FLAGS, "--state", tmp_path / "state")
    flags = *FLAGS, "--state", tmp_path / "state", "--windows", tmp_path / "live"
    worker = processes.monitor("run", "--prometheus", url, *flags, stdout=subprocess.DEVNULL)
    eventually(lambda: (worker.metric("windows_total") or 0) >= 20)
    worker.stop()
    assert read_lines(tmp_path / "live")[:20] == whole[69:89]


def test_run_relearns_from_an_archive_of_counters_and_doubles_no_call(url, replay, processes, monkeypatch, tmp_path):
    flags = "--prometheus", url, *FLAGS, "--state", tmp_path / "state", "--archive", tmp_path / "archive"
    with monkeypatch.context() as earlier:
        earlier.setattr(history.time, "time", lambda: (END - 30 * 300) // 900 * 900 + 720)
        replay(*flags)
    worker = processes.monitor("run", *flags, "--window", "15m", "--relearn", stdout=subprocess.DEVNULL)
    eventually(lambda: (worker.metric("windows_total") or 0) >= 3)
    worker.stop()
    archived = pd.read_parquet(tmp_path / "archive").groupby("window_start").events.sum()
    first, second = (round((each.timestamp() - TIMES[0]) / 60) for each in archived.index[[5, -1]])
    assert worker.logged("relearned")
    assert archived.iloc[5:-1].sum() == ADDED[:, first:second].sum() + 30 * 7 * (second > 402)


def test_run_takes_advice_from_the_history_and_waits_out_an_overload(url, processes, tmp_path):
    refusals = []

    def answer(request):
        if refusals:
            return refusals.pop(), {"status": "error", "error": "too many outstanding requests"}
        status, text = fetch(url + request.path)
        if "/series" in request.path and next(listings) == 2:
            refusals.extend([429, 504])
        return status, json.loads(text)

    listings = itertools.count()
    with json_service(answer) as proxy:
        flags = "--auto", "--since", "9h", "--state", tmp_path / "state", "--alerts", tmp_path / "alerts"
        worker = processes.monitor("run", "--prometheus", proxy, *flags)
        page = eventually(lambda: (tmp_path / "alerts").exists() and read_lines(tmp_path / "alerts"))[0]
        worker.stop()
    assert (next(listings) > 2, refusals) == (True, [])
    assert "--preset otel" in worker.logged("advice_taken")[0]["flags"]
    assert page["summary"].startswith("db is slow")


def test_a_state_keeps_the_names_of_its_vertices_when_its_preset_changes(url, replay, processes, monkeypatch, tmp_path):
    flags = "--prometheus", url, "--preset", "istio", "--window", "5m", "--since", "9h", "--state", tmp_path / "state"
    with monkeypatch.context() as earlier:
        earlier.setattr(history.time, "time", lambda: END - 20 * 300 - 120)
        ends = "--src", "source_workload", "--dst", "destination_workload"
        weight = "--weight-query", "istio_request_duration_milliseconds_sum{}"
        replay(*flags, "--query", "istio_requests_total", *ends, *weight)
    worker = processes.monitor("run", *flags, "--alerts", tmp_path / "live")
    page = eventually(lambda: (tmp_path / "live").exists() and read_lines(tmp_path / "live"))[0]
    worker.stop()
    assert page["summary"].startswith("db is failing")


class Exporter:
    """Each pair has 20 calls a second."""

    def __init__(self):
        self.began, self.scanned = time.time(), []

    def collect(self):
        family = CounterMetricFamily("calls", "", labels=["client", "server"])
        for pair in PAIRS:
            family.add_metric(pair, int(20 * (time.time() - self.began)))
        for target in self.scanned:
            family.add_metric(("client1", target), 1)
        yield family


def test_the_present_is_followed_through_an_outage_of_the_server_and_a_restart(processes, tmp_path):
    (registry := CollectorRegistry()).register(exporter := Exporter())
    target, _ = start_http_server(0, "127.0.0.1", registry)
    server = Server(processes, tmp_path, target=f"127.0.0.1:{target.server_port}")
    words = "run", "--prometheus", server.url, *FLAGS, "--window", "1s", "--warmup", "20", "--state", tmp_path / "state"
    words += "--windows", tmp_path / "windows", "--alerts", tmp_path / "alerts"
    worker = processes.monitor(*words)
    eventually(lambda: (worker.metric("windows_total") or 0) >= 8)
    server.process.terminate()
    server.process.wait()
    eventually(lambda: worker.logged("prometheus_trouble"))
    server.start()
    eventually(lambda: worker.metric("windows_total") >= 18)
    worker.stop()
    worker = processes.monitor(*words)
    eventually(lambda: worker.metric("warmup_ratio") == 1)
    exporter.scanned = [f"new{k}" for k in range(40)]
    page = eventually(lambda: read_lines(tmp_path / "alerts"))[0]
    exporter.scanned, judged = [], worker.metric("windows_total")
    eventually(lambda: worker.metric("windows_total") >= judged + 4)  # series that are marked as stale hold up nothing
    worker.stop()
    target.shutdown()
    windows = read_lines(tmp_path / "windows")
    assert (page["kind"], page["vertices"][0]["id"]) == ("anomaly", "client1")
    assert set(np.diff([seconds(window["window_start"]) for window in windows])) == {1}
    assert Counter(window["edges"] for window in windows[1:20]) == {len(PAIRS): 19}
