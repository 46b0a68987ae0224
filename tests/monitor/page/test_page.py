"""The page in headless Chromium."""

import json
import shutil
import subprocess

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from edgetide.core.graph.events import Events
from edgetide.core.simulation.traffic import Traffic
from edgetide.monitor import analyze, detect
from tests.services import PASSWORD, WRITABLE, eventually, need
from tests.streams import START, Present, fan_out, read_lines, rows_of, simulate

HOSTILE = "</script></template><img src=x onerror=\"document.title='owned'\">{{7*7}}\n\\"
QUIET_BROWSER = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]


pytestmark = pytest.mark.xdist_group("browser")


@pytest.fixture(scope="module")
def events():
    traffic, _ = simulate(100, {75: "outage", 90: "gap"}, Traffic(vertices=90, groups=3, degree=18))
    return Events.join([traffic, fan_out(60, HOSTILE, count=75)]).in_time_order()


@pytest.fixture(scope="module")
def browser():
    need("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET_BROWSER)


@pytest.fixture
def page(browser):
    """A tab that must meet no script error, and must load nothing but the page itself."""
    with browser.new_context(http_credentials={"username": "", "password": PASSWORD}) as context:
        tab, trouble = context.new_page(), []
        tab.on("pageerror", lambda error: trouble.append(error))
        tab.on("request", lambda request: request.resource_type in ("document", "fetch") or trouble.append(request.url))
        yield tab
        assert not trouble


def test_a_report_shows_hostile_names_as_text_and_fits_a_phone(page, edgetide, events, tmp_path):
    lines = (json.dumps(dict(zip(("ts", "src", "dst"), row, strict=True))) for row in rows_of(events))
    (tmp_path / "events").write_text("\n".join(lines))
    edgetide("replay", tmp_path / "events", "--report", tmp_path / "report.html")
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("#charts canvas")).to_have_count(5)
    expect(page.locator("#detail h2")).to_contain_text("Events have stopped")
    page.locator("[data-incident]").last.click()
    expect(page.locator("#detail .id")).to_have_text(HOSTILE)
    expect(page.locator("#detail .edges[role] path.formation")).to_have_count(60)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.get_by_label("Find a vertex").fill("OWNED")
    page.locator("#found a").click()
    expect(page.locator("#detail h2")).to_have_text(HOSTILE)
    assert (page.locator("img").count(), page.title()) == (0, "default · Edgetide")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_the_report_of_analyze(page, edgetide, tmp_path):
    edgetide("simulate", "--duration", 25, "--anomaly", "merge@23", "--out", tmp_path / "e.csv")
    ranges = "--baseline", f"..{START + 23 * 3600}", "--target", f"{START + 23 * 3600}..{START + 24 * 3600}"
    edgetide("analyze", tmp_path / "e.csv", *ranges, "--report", tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("#detail")).to_contain_text("Drew together, strongest first")
    expect(page.locator("#status")).to_contain_text("passed the stationarity check")
    expect(page.locator("#detail .embedding .centre")).to_have_count(5)
    expect(page.locator("#charts")).to_contain_text("Merge statistic")


def test_an_analysis_in_a_notebook_opens_on_its_strongest_transition(page):
    rng = np.random.default_rng(0)
    snapshots = [np.triu(rng.random((60, 60)) < {21: 0.5, 24: 0.2}.get(t, 0.1), 1) for t in range(26)]
    page.set_content(analyze(snapshots, baseline=range(1, 21), targets=[21, 24], dim=2)._repr_html_())
    report = page.frame_locator("iframe")
    expect(report.locator("#incidents li")).to_have_count(2)
    expect(report.locator("#detail time")).to_have_text("Transition 21")
    expect(report.locator("#charts")).to_contain_text("Network statistic")


def test_a_report_in_a_notebook_shows_the_edges_between_groups(page):
    events = simulate(66, {62: "merge"}, Traffic(vertices=150, groups=3, degree=14))[0]
    page.set_content(detect({"ts": events.time, "src": events.src, "dst": events.dst})._repr_html_())
    report = page.frame_locator("iframe")
    expect(report.locator("#detail .groups b")).to_have_count(6)
    expect(report.locator("#detail .edges")).to_have_count(0)
    report.locator("#map a[href]").last.click(force=True)
    expect(report.locator("#detail .partners")).to_be_visible()


def test_from_a_notification_to_a_mute_that_keeps_the_same_fault_quiet(page, processes, webhook, tmp_path):
    stream, flags = (
        Present(54, scans=[28, 42], scanners=["v7", "v7"]),
        ("--idle", "1h", "--notify", webhook.url, "--alerts", tmp_path / "alerts"),
    )
    worker = processes.monitor("run", "-", *Present.FLAGS, *flags, stdin=subprocess.PIPE, env=WRITABLE)
    worker.feed(stream[:39])
    eventually(lambda: len(webhook.received) == 3)
    page.goto(webhook.received[0]["url"])
    expect(page.locator("#detail h2")).to_contain_text("v7 formed")
    expect(page.locator("#detail .map .move")).to_have_count(1)
    page.locator("#detail").get_by_role("link", name="v7").click()
    expect(page.locator("#vertex canvas")).to_have_count(3)
    page.get_by_role("button", name="Mute").click()
    page.get_by_label("For").fill("soon")
    page.get_by_role("button", name="Confirm").click()
    expect(page.locator("dialog .notice")).to_contain_text("write a number and a unit")
    page.get_by_label("For").fill("2h")
    page.get_by_label("Note").fill(note := "<i>backup</i>")
    page.get_by_role("button", name="Confirm").click()
    expect(page.locator("#vertex")).to_contain_text("muted until")

    worker.feed(stream[39:])
    eventually(lambda: len(read_lines(tmp_path / "alerts")) == 5)  # it is flapping, so it is not resolved yet
    assert [alert["muted"] for alert in read_lines(tmp_path / "alerts")] == [False] * 3 + [True] * 2
    page.get_by_role("link", name="Edgetide").click()
    expect(page.locator("#incidents .tag.warn")).to_have_text(["flapping", "muted"])
    expect(page.locator("#silences")).to_contain_text(note)
    assert (len(webhook.received), worker.metric("incident_open")) == (3, 0)
    page.get_by_role("button", name="End now").click()
    page.get_by_role("button", name="Confirm").click()
    expect(page.locator("#silences")).to_contain_text("None")


def test_a_false_alarm_is_counted_against_the_budget_and_a_mistyped_mute_is_pointed_out(page, processes, webhook):
    flags = *Present.FLAGS, "--idle", "1h", "--notify", webhook.url
    worker = processes.monitor("run", "-", *flags, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, env=WRITABLE)
    worker.feed(Present(39, scans=[28]).events)
    page.goto(eventually(lambda: webhook.received)[0]["url"])
    for button, count in (("This was a false alarm", "1"), ("Not a false alarm after all", "0")):
        page.get_by_role("button", name=button).click()
        page.get_by_role("button", name="Confirm").click()
        expect(page.locator("#budget b")).to_have_text(count)
    page.locator("#detail").get_by_role("button", name="Mute").click()
    page.get_by_label("Vertex, pattern").fill("nobody")
    page.get_by_role("button", name="Confirm").click()
    expect(page.locator("dialog .notice")).to_contain_text("matches no known vertex")
    expect(page.locator("#silences")).to_contain_text("It matched no known vertex")


def test_the_live_demo_refreshes_and_says_when_it_is_gone(page, processes):
    worker = processes.monitor("demo", "--live")
    eventually(lambda: worker.metric("incidents_total"))
    page.goto(worker.url)
    expect(page.locator("#detail h2")).to_contain_text("formed")
    expect(page.locator("#status")).not_to_have_text(page.locator("#status").text_content(), timeout=20_000)
    worker.stop()
    expect(page.locator("#stale")).to_be_visible(timeout=20_000)
