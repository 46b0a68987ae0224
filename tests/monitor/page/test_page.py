"""The page in headless Chromium, and the routes behind it."""

import base64
import json
import re
import shutil
import time

import pytest
from playwright.sync_api import expect, sync_playwright

from edgetide.core.events import Events
from edgetide.core.simulation.traffic import Traffic
from edgetide.monitor.alerts.history import seconds
from edgetide.monitor.network import Network
from edgetide.monitor.service import web
from edgetide.monitor.service.settings import WebSettings
from edgetide.monitor.service.status import WorkerStatus
from edgetide.monitor.settings import Settings
from edgetide.monitor.state.monitored import MonitoredNetwork
from tests.services import eventually, fetch, need
from tests.streams import START, fan_out, rows_of, simulate

HOSTILE = "</script></template><img src=x onerror=\"document.title='owned'\">{{7*7}}\n\\"
QUIET_BROWSER = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]


@pytest.fixture(scope="module")
def events():
    traffic, _ = simulate(100, {75: "outage", 90: "gap"}, Traffic(vertices=90, groups=3, degree=18))
    return Events.join([traffic, fan_out(60, HOSTILE, count=75)]).in_time_order()


@pytest.fixture
def page():
    """A tab that must meet no script error, and must load nothing but the page itself."""
    need("chromium")
    with sync_playwright() as playwright:
        tab, trouble = (
            playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET_BROWSER).new_page(),
            [],
        )
        tab.on("pageerror", lambda error: trouble.append(error))
        tab.on("request", lambda request: request.resource_type in ("document", "fetch") or trouble.append(request.url))
        yield tab
        assert not trouble


@pytest.fixture
def served(events):
    def serve(**settings):
        status, monitored = (
            WorkerStatus(WebSettings(listen="127.0.0.1:0", **settings)),
            MonitoredNetwork(Network(Settings(), HOSTILE)),
        )
        status.show({HOSTILE: monitored})
        alerts = [
            alert for each in status.follow(monitored, monitored.network.feed_ordered(events)) for alert in each.alerts
        ]
        status.activity = "ready"
        servers.append(web.serve(status))
        return status, alerts[0].incident

    servers = []
    yield serve
    for server in servers:
        server.shutdown()
        server.server_close()


def test_a_report_shows_hostile_names_as_text_and_fits_a_phone(page, edgetide, events, tmp_path):
    lines = (json.dumps(dict(zip(("ts", "src", "dst"), row, strict=True))) for row in rows_of(events))
    (tmp_path / "events").write_text("\n".join(lines))
    edgetide("replay", tmp_path / "events", "--report", tmp_path / "report.html")
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("#charts canvas")).to_have_count(4)
    expect(page.locator("#detail h2")).to_contain_text("Events have stopped")
    page.locator("[data-incident]").last.click()
    expect(page.locator("#detail .id")).to_have_text(HOSTILE)
    expect(page.locator("#detail figure > svg path.formation")).to_have_count(60)
    assert (page.locator("img").count(), page.title()) == (0, "default · Edgetide")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_the_report_of_analyze(page, edgetide, tmp_path):
    edgetide("simulate", "--duration", 25, "--anomaly", "merge@23", "--out", tmp_path / "e.csv")
    ranges = "--baseline", f"..{START + 23 * 3600}", "--target", f"{START + 23 * 3600}..{START + 24 * 3600}"
    edgetide("analyze", tmp_path / "e.csv", *ranges, "--report", tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("#detail")).to_contain_text("Mixed more than usual")
    expect(page.locator("#status")).to_contain_text("passed the stationarity check")


def test_a_link_opens_its_incident(page, served):
    status, incident = served()
    page.goto(f"{status.url}/incidents/{incident}")
    expect(page.locator("#detail h2")).to_contain_text("is new and formed 75 edges")
    expect(page.locator("h1 bdi")).to_have_text(HOSTILE)
    assert fetch(f"{status.url}/incidents/unknown")[0] == 404


def test_the_live_demo_refreshes_and_says_when_it_is_gone(page, processes):
    worker = processes.monitor("demo", "--live")
    eventually(lambda: worker.metric("incidents_total"))
    page.goto(worker.url)
    expect(page.locator("#detail h2")).to_contain_text("formed")
    expect(page.locator("#status")).not_to_have_text(page.locator("#status").text_content(), timeout=20_000)
    worker.stop()
    expect(page.locator("#stale")).to_be_visible(timeout=20_000)


def test_a_password_guards_all_that_names_vertices(served):
    status, incident = served(page_password="sesame", hide_ids=True)
    basic = {"Authorization": "Basic " + base64.b64encode(b"anyone:sesame").decode()}
    for path in ("/", f"/incidents/{incident}", "/api/v1/status", "/api/v1/windows", "/api/v1/incidents"):
        given = [{}, {"Authorization": "Bearer wrong"}, {"Authorization": "Bearer sesame"}, basic]
        assert [fetch(status.url + path, headers)[0] for headers in given] == [401, 401, 200, 200]
    entry = json.loads(fetch(f"{status.url}/api/v1/incidents/{incident}", basic)[1])
    assert entry["firing"]["vertices"][0]["id"] == HOSTILE
    assert json.loads(fetch(f"{status.url}/api/v1/windows", basic)[1])["start"][60] == seconds(
        entry["firing"]["window_start"]
    )
    metrics = fetch(f"{status.url}/metrics")[1]
    assert len(re.findall(r"^edgetide_incident_open.* 1.0$", metrics, re.MULTILINE)) == 3  # ended, but held
    assert "vertex=" not in metrics


def test_health_fails_when_the_loop_is_stuck(served):
    status, _ = served()
    assert fetch(f"{status.url}/healthz")[0] == 200
    status.turned = time.time() - 301
    assert fetch(f"{status.url}/healthz")[0] == 503
