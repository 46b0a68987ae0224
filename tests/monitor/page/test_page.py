"""The page in headless Chromium."""

import csv
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from edgetide.core.errors import InputWarning
from edgetide.core.graph.events import Events
from edgetide.core.simulation.traffic import Traffic
from edgetide.monitor import Settings, analyze
from tests.holding import answering, holding
from tests.services import PASSWORD, WRITABLE, api, eventually, need
from tests.streams import START, Present, at, calls, detect, events_of, fan_out, office, read_lines, rows_of, simulate

HOSTILE = "</script></template><img src=x onerror=\"document.title='owned'\">{{7*7}}\n\\"
LINK = "Logs=https://logs.example/?host={vertex}&from={from_ms}&to={to_ms}"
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
    """A tab that must meet no script error, and must load nothing but the page and its parts."""
    with browser.new_context(has_touch=True, http_credentials={"username": "", "password": PASSWORD}) as context:
        tab, trouble = context.new_page(), []
        tab.on("pageerror", lambda error: trouble.append(error))
        tab.on(
            "request",
            lambda request: request.resource_type in ("document", "fetch", "script") or trouble.append(request.url),
        )
        yield tab
        assert not trouble


def drawn(graph, selector):
    """The ids of the vertices, or the changes of the edges, that a graph has drawn."""
    expect(graph.locator("canvas").first).to_be_attached()
    read = "(holder, selector) => holder._cyreg.cy.$(selector).map((each) => each.data('key') ?? each.data('change'))"
    return graph.evaluate(read, selector)


def click_vertex(graph, vertex):
    place = "(holder, id) => holder._cyreg.cy.nodes().filter((each) => each.data('key') === id)[0].renderedPosition()"
    graph.click(position=graph.evaluate(place, vertex))


def test_an_excused_fault_is_listed_with_its_sentence_and_its_reason(page, tmp_path):
    nightly = Events.join([simulate(110)[0], *(fan_out(t, HOSTILE) for t in (60, 84, 108))]).in_time_order()
    detect({"ts": nightly.time, "src": nightly.src.to_pylist(), "dst": nightly.dst.to_pylist()}).save_report(
        tmp_path / "report.html"
    )
    page.goto((tmp_path / "report.html").as_uri())
    row = page.locator("#excused tbody tr").last
    expect(row).to_be_visible()
    expect(row).to_contain_text("onerror")
    expect(row).to_contain_text("It does this regularly")
    assert page.title() != "owned"


def test_a_small_network_is_drawn_whole_with_its_evidence_and_its_most_unusual(page, edgetide, tmp_path):
    frame = calls(130, slow={"db": range(100, 110)})
    frame |= {"type": [HOSTILE if dst == "db" else port for dst, port in zip(frame["dst"], frame["port"], strict=True)]}
    detect(frame, Settings(directed=True, unit="ms"), weight="ms", type="type").save_report(tmp_path / "report.html")
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto((tmp_path / "report.html").as_uri())
    graph = page.locator("#graph .graph")
    assert set(drawn(graph, "node")) == {*frame["src"], *frame["dst"]}
    assert drawn(graph, "node[?isCulprit]") == ["db"]
    assert set(drawn(graph, 'edge[change != "usual"]')) == {"slower"}
    boxes = graph.evaluate("(holder) => holder._cyreg.cy.nodes().map((each) => each.renderedBoundingBox())")
    assert all(box["x1"] >= 0 and box["x2"] <= 360 and box["h"] > 20 for box in boxes)
    expect(page.locator("#detail .evidence tbody tr").first).to_contain_text("onerror")
    expect(page.locator("#detail .culprits")).to_contain_text("time for one call, as receiver")
    with page.expect_download() as saved:
        page.get_by_role("link", name="Save as CSV").click()
    with saved.value.path().open(encoding="utf-8-sig", newline="") as file:
        first = next(csv.DictReader(file))
    assert (first["dst"], first["change"], first["types"]) == ("db", "slower", HOSTILE[:100])

    expect(page.locator("#unusual h2")).to_contain_text("in the last window")
    expect(page.locator("#unusual .tag")).to_have_count(0)
    (chart := page.locator("#charts .u-over").first).scroll_into_view_if_needed()
    box = chart.bounding_box()
    page.mouse.move(box["x"] + 0.7 * box["width"], box["y"] + 20)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.9 * box["width"], box["y"] + 20, steps=5)
    page.mouse.up()
    expect(page.locator("#unusual tbody tr").first).to_contain_text(re.compile("db.*time for one call.*anomalous"))
    assert (page.locator("img").count(), page.evaluate("document.documentElement.scrollWidth")) == (0, 360)


def test_a_report_shows_hostile_names_as_text_and_fits_a_phone(page, edgetide, events, tmp_path):
    lines = (json.dumps(dict(zip(("ts", "src", "dst"), row, strict=True))) for row in rows_of(events))
    (tmp_path / "events").write_text("\n".join(lines))
    edgetide("replay", tmp_path / "events", "--report", tmp_path / "report.html")
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("#charts canvas")).to_have_count(5)
    page.locator("[data-incident]", has_text="Events have stopped").click()
    expect(page.locator("#detail h2")).to_contain_text("Events have stopped")
    page.locator("[data-incident]", has_text="onerror").click()
    expect(page.locator("#detail .culprits .id")).to_have_text(HOSTILE)
    assert HOSTILE in drawn(page.locator("#detail .graph"), "node[?isCulprit]")
    assert len(drawn(page.locator("#detail .graph"), 'edge[change = "new"]')) == 40
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.get_by_label("Find a vertex").fill("OWNED")
    page.locator("#found a").click()
    expect(page.locator("#detail h2")).to_have_text(HOSTILE)
    assert (page.locator("img").count(), page.title()) == (0, f"{tmp_path}/events · Edgetide")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_the_report_of_analyze(page, edgetide, tmp_path):
    edgetide("simulate", "--duration", 25, "--anomaly", "merge@23", "--out", tmp_path / "e.csv")
    ranges = "--baseline", f"..{START + 23 * 3600}", "--target", f"{START + 23 * 3600}..{START + 24 * 3600}"
    edgetide("analyze", tmp_path / "e.csv", *ranges, "--report", tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("#detail")).to_contain_text("merged (merge test, adjusted p = ")
    expect(page.locator("#status")).to_contain_text(re.compile("analysis of e.csv.*passed the stationarity", re.DOTALL))
    expect(page.locator("#detail .embedding .centre")).to_have_count(5)
    expect(page.locator("#detail .legend .dot")).to_have_count(5)
    expect(page.locator("#charts")).to_contain_text("Merge statistic")
    expect(page.locator("#settings")).to_contain_text(ranges[1])


def test_an_analysis_in_a_notebook_opens_on_its_strongest_transition(page):
    rng = np.random.default_rng(0)
    snapshots = [np.triu(rng.random((60, 60)) < {21: 0.5, 24: 0.2}.get(t, 0.1), 1) for t in range(26)]
    result = analyze(snapshots, range(1, 21), [24, 21], ids=[f"{HOSTILE}{k}" for k in range(60)], dim=2)
    page.set_viewport_size({"width": 375, "height": 700})
    page.set_content(result._repr_html_())
    report = page.frame_locator("iframe")
    expect(report.locator("#detail h2")).to_contain_text("Transition 21: formation changed")
    expect(report.locator("#detail h2")).to_be_in_viewport()
    (other := report.locator("#targets > details").last).locator("summary").first.click()
    p_value = f"{result.targets[1].p_value['dissolution']:.3f}"
    expect(other.locator("tr", has_text="dissolution").first).to_contain_text(p_value)
    expect(other.locator("table").first).to_be_visible()
    assert report.locator("html").evaluate(
        "(root) => root.scrollWidth <= root.clientWidth && !root.querySelector('img')"
    )


def test_a_report_in_a_notebook_shows_the_edges_between_groups(page):
    events = simulate(66, {62: "merge"}, Traffic(vertices=150, groups=3, degree=14))[0]
    page.set_content(detect({"ts": events.time, "src": events.src, "dst": events.dst})._repr_html_())
    report = page.frame_locator("iframe")
    expect(report.locator("#detail .groups b")).to_have_count(6)
    expect(report.locator("#detail .map .disc")).to_have_count(3)
    graph = report.locator("#graph .graph")
    communities = drawn(graph, "node")
    assert len(communities) == 3
    click_vertex(graph, communities[0])
    expect(report.locator("#graph .key")).to_contain_text(f"Community {communities[0]}")
    click_vertex(graph, member := drawn(graph, "node")[0])
    expect(report.locator("#detail h2")).to_have_text(member)
    assert drawn(report.locator("#detail .graph"), "node[?isCulprit]") == [member]
    report.get_by_role("button", name="All communities").click()
    assert drawn(graph, "node") == communities


def test_from_a_notification_to_a_mute_that_keeps_the_same_fault_quiet(page, processes, webhook, tmp_path):
    stream, flags = (
        Present(54, scans=[28, 42], scanners=["v7", "v7"]),
        ("--idle", "1h", "--notify", webhook.url, "--alerts", tmp_path / "alerts", "--link", LINK),
    )
    worker = processes.monitor("run", "-", *Present.FLAGS, *flags, stdin=subprocess.PIPE, env=WRITABLE)
    worker.feed(stream[:39])
    eventually(lambda: len(webhook.received) == 3)
    page.goto(webhook.received[0]["url"])
    expect(page.locator("#detail h2")).to_contain_text("v7 met 70 partners")
    with page.expect_download() as saved:
        page.get_by_role("link", name="Save as CSV").click()
    assert '"v7"' in saved.value.path().read_text()
    link = page.get_by_role("link", name="Logs").get_attribute("href")
    assert link.startswith("https://logs.example/?host=v7&from=")
    assert webhook.received[0]["links"][0]["url"].startswith("https://logs.example/?host=v7&from=")
    click_vertex(page.locator("#detail .graph"), "v7")
    expect(page.locator("#vertex .chart canvas")).to_have_count(3)
    page.get_by_role("button", name="Mute").click()
    page.get_by_label("For").fill("soon")
    page.get_by_role("button", name="Confirm").click()
    expect(page.locator("dialog .notice")).to_contain_text("write a number and a unit")
    page.get_by_label("For").fill("2h")
    page.get_by_label("Note").fill(note := "<i>backup</i>")
    page.get_by_role("button", name="Confirm").click()
    expect(page.locator("#vertex")).to_contain_text(re.compile(r"v7 is muted until\s.*\s+<i>backup</i>"))

    worker.feed(stream[39:])
    eventually(lambda: len(read_lines(tmp_path / "alerts")) >= 4)  # it is flapping, so it is not resolved yet
    muted = [alert["muted"] for alert in read_lines(tmp_path / "alerts")]
    assert (muted[:3], set(muted[3:])) == ([False] * 3, {True})
    page.get_by_role("link", name="Edgetide").click()
    expect(page.locator("#incidents .tag.warn")).to_have_text(["flapping", "muted"])
    expect(page.locator("#silences")).to_contain_text(note)
    assert (len(webhook.received), worker.metric("incident_open")) == (3, 0)
    page.locator("#silences").get_by_role("button", name="End now").click()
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
    expect(page.locator("#detail h2")).to_contain_text("v170 ")
    expect(page.locator("#status")).not_to_have_text(page.locator("#status").text_content(), timeout=20_000)
    page.get_by_role("button", name="Find").click()
    expect(page.locator("#unusual h2")).to_contain_text("Most unusual in the last window")
    worker.stop()
    expect(page.locator("#stale")).to_be_visible(timeout=20_000)


def test_the_past_is_asked_about_from_a_phone(page, processes, tmp_path):
    events = Events.join([office(201, rate=1), fan_out(190, HOSTILE)]).in_time_order()
    (tmp_path / "groups").write_text("".join(f"h{k},<b>floor {k % 2}\n" for k in range(30)))
    flags = "--window", "1h", "--groups", tmp_path / "groups", "--archive", tmp_path / "archive", "--save-every", "0.3s"
    worker = processes.monitor("run", "-", *flags, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, env=WRITABLE)
    worker.stdin.writelines(b"%s\n" % json.dumps({"ts": t, "src": a, "dst": b}).encode() for t, a, b in rows_of(events))
    worker.stdin.flush()
    eventually(lambda: list(tmp_path.glob("archive/*/*-20240109T0[89]0000Z.parquet")))
    page.set_viewport_size({"width": 360, "height": 740})

    def answer(selector):
        expect((found := page.locator(f"#answer {selector}")).first).to_be_visible(timeout=60_000)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert page.locator("#answer img").count() == 0
        return found

    page.goto(worker.url)
    page.get_by_role("link", name="Digest").click()
    expect(answer("li").first).to_contain_text("<img src=x")
    answer("li").first.get_by_role("link", name="Explain").click()
    expect(answer(".verdict")).to_contain_text("paged nobody")

    page.goto(f"{worker.url}/vertices/v7?at=2024-01-08T22:05")
    expect(answer("h3").first).to_contain_text("from Mon 8 Jan 2024, 22:00")
    page.get_by_role("link", name="All partners").click()
    page.get_by_label("One event lasts").fill("20s")
    page.get_by_role("button", name="Show").click()
    expect(answer("[data-title=For]")).to_have_text("20 s")
    with page.expect_download() as saved:
        page.get_by_role("link", name="Save as CSV").click()
    (row,) = csv.DictReader(saved.value.path().read_text("utf-8-sig").splitlines(keepends=True))
    assert (row["id"], row["seconds"]) == (HOSTILE, "20.0")

    page.goto(f"{worker.url}/groups?during=2024-01-08T00:00..2024-01-08T06:00")
    expect(answer("canvas")).to_have_count(3)
    pairs = [{(src, dst) for t, src, dst in rows_of(events) if (t - START) // 3600 == window} for window in (173, 5)]
    now, earlier = (len({end for pair in each for end in pair}) for each in pairs)
    expect(answer(".by-window [data-title='Head count']").first).to_have_text(f"{now} ({earlier})")
    page.get_by_role("link", name="<b>floor 1").click()
    expect(answer("h3:has-text('Group <b>floor 1')")).to_have_count(1)


LONG = "production-europe-west-payments-gateway-{}.svc.cluster.local".format
FLOODERS = [LONG(f"e\u0301{k:02}") for k in range(5)]


@pytest.fixture(scope="module")
def monitor():
    """Two incidents are open: a scan by `scanner`, and a flood from five vertices with long ids."""
    flood = events_of([(at(t, k / 400), FLOODERS[k % 5], "v3") for t in (28, 29) for k in range(400)])
    steady = events_of([(at(t), each, "v3") for t in range(30) for each in FLOODERS])
    traffic = simulate(30, traffic=Traffic(vertices=90, groups=3, degree=18))[0]
    parts = [traffic, steady, flood, fan_out(29, "scanner", count=70, first=10)]
    with answering(holding({"net": parts}, page_password=PASSWORD, window="1h")) as service:
        found = {
            each["strongest"]["vertices"][0]["id"]: each["firing"]["incident"] for each in api(service, "incidents")[1]
        }
        service.scan = found.pop("scanner")
        (service.flood,) = found.values()
        yield service


def act(page, button, **fields):
    page.locator("#detail").get_by_role("button", name=button, exact=True).click()
    for name, text in fields.items():
        page.locator(f"dialog [name={name}]").fill(text)
    page.get_by_role("button", name="Confirm").click()


def test_every_action_stays_on_its_incident_and_can_be_undone(page, monitor):
    page.goto(monitor.url)
    detail = page.locator("#detail")
    headline = detail.locator("h2").text_content()
    for do, undo in (("This was a false alarm", "Not a false alarm after all"), ("Acknowledge", "Unacknowledge")):
        act(page, do)
        act(page, undo)
        expect(detail.get_by_role("button", name=do, exact=True)).to_be_visible()
        expect(detail.locator("h2")).to_have_text(headline)

    page.goto(f"{monitor.url}/?network=net#{monitor.flood}")
    expect(detail.locator(".facts")).to_contain_text("payments-gateway")
    act(page, "Mute", note=" load test ")
    expect(detail.locator(".period")).to_contain_text(re.compile(r"is muted.*until\s.*\s+load test", re.DOTALL))
    assert [api(monitor, f"incidents/{each}")[1]["muted"] for each in (monitor.flood, monitor.scan)] == [True, False]
    act(page, "End now")
    expect(detail.locator(".period")).to_have_count(0)
    page.get_by_role("button", name="Undo").click()
    expect(detail.locator(".period")).to_contain_text("load test")
    api(monitor, f"mutes/{api(monitor, 'mutes')[1][0]['id']}", method="DELETE")


def test_a_phone_shows_the_answer_first_and_every_figure_and_label(page, monitor):
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(f"{monitor.url}/incidents/{monitor.scan}")
    facts = page.locator("#detail .facts")
    expect(facts.locator("dt")).to_have_text(["Who", "With", "Since", "How far"])
    expect(facts).to_be_in_viewport(ratio=1)
    facts.get_by_text(re.compile(r"and \d+ more")).click()
    expect(facts.get_by_role("link")).to_have_count(41)
    page.locator(f"[data-incident='{monitor.flood}']").click()
    expect(facts).to_contain_text("payments-gateway")
    expect(page.locator("#detail .graph canvas").first).to_be_attached()
    read = "({_cyreg: {cy}}) => [cy.zoom(), cy.$('node[?isCulprit]').map((each) => each.data('label'))]"
    zoom, labels = page.locator("#detail .graph").evaluate(read)
    assert zoom > 0.8 and len(set(labels)) == len(labels) >= 5
    assert all(each.count("e\u0301") == each.count("\u0301") for each in labels)
    cells = page.locator("#detail .evidence td").evaluate_all(
        "(all) => all.map((each) => each.getBoundingClientRect().right)"
    )
    assert max(cells) <= 360 == page.evaluate("document.documentElement.scrollWidth")

    (chart := page.locator("#charts .u-over").first).scroll_into_view_if_needed()
    box, touch = chart.bounding_box(), page.context.new_cdp_session(page)
    for kind, shares in (("Start", [0.5]), ("Move", [0.7]), ("Move", [0.99]), ("End", [])):
        points = [{"x": box["x"] + share * box["width"], "y": box["y"] + 20} for share in shares]
        touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
    expect(page.locator("#unusual h2")).to_contain_text("from 1 Jan 2024")
    expect(page.locator("#unusual tbody")).to_contain_text("payments-gateway")


def test_a_live_page_keeps_its_place_through_updates_dark_mode_and_going_back(page, monitor):
    page.goto(f"{monitor.url}/incidents/{monitor.scan}")
    graph, table = page.locator("#graph .graph"), page.locator("#detail .evidence")
    community = drawn(graph, "node")[0]
    table.evaluate("(each) => each.scrollTo(0, 120)")
    api(monitor, f"incidents/{monitor.scan}/acknowledged", {"note": "on it"})
    page.evaluate("dispatchEvent(new Event('acted'))")
    expect(page.locator("#detail")).to_contain_text("on it")
    api(monitor, f"incidents/{monitor.scan}/acknowledged", method="DELETE")
    assert table.evaluate("(each) => each.scrollTop") == 120

    page.emulate_media(color_scheme="dark")
    eventually(
        lambda: graph.evaluate("({_cyreg: {cy}}) => cy.nodes()[0].style('text-outline-color')") == "rgb(27,32,40)", 5
    )
    click_vertex(graph, community)
    expect(page.locator("#graph .key")).to_contain_text(f"Community {community}")
    page.locator("#detail .facts a").first.click()
    expect(page.locator(".its-incident h3")).to_contain_text("scanner")
    page.go_back()
    expect(page.locator("#graph .key")).to_contain_text(f"Community {community}")
    page.get_by_role("link", name="What to do").click()
    expect(page.locator("h2:target")).to_have_text("EdgetideAnomaly")


def test_a_report_opens_on_its_worst_incident_and_says_what_it_was_made_from(page, edgetide, tmp_path):
    flood = events_of([(at(t, k / 900), "h3", "srv0") for t in range(24, 32) for k in range(900)])
    blip = events_of([(at(42, k / 60), "h9", "srv4") for k in range(60)])
    rows = rows_of(Events.join([office(44), flood, blip]).in_time_order())
    lines = ["ts,src,dst", *(f"{t},{a},{b}" for t, a, b in rows), "never,h1,h2"]
    (tmp_path / "office.csv").write_text("\n".join(lines))
    flags = "--window", "1h", "--warmup", 20, "--relearn-after", 5, "--report", tmp_path / "report.html"
    edgetide("replay", tmp_path / "office.csv", *flags)
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("#status .badge")).to_have_text(f"{page.locator('[data-incident]').count()} incidents")
    expect(page.locator("[data-incident]").last).not_to_contain_text("srv0")
    expect(page.locator("#detail h2")).to_contain_text("srv0")
    seen = page.locator("#detail .evidence [data-title=Volume]").first.text_content().strip()
    expect(page.locator("#detail h2")).to_contain_text(f" {seen} events")
    for text in ("office.csv", "1 row left out", "--relearn-after 5", "1 rejected"):
        expect(page.locator("#status")).to_contain_text(text)
    assert max(line[2] for line in json.loads(page.locator("#graphs").text_content())["whole"]["lines"]) < 20
    page.get_by_label("Find a vertex").fill("h3")
    page.keyboard.press("Enter")
    expect(page.locator("#detail .its-incident")).to_contain_text("srv0")
    page.emulate_media(media="print")
    expect(page.locator("#incidents .rows")).to_have_css("max-height", "none")


def test_a_report_that_judged_nothing_says_why_and_counts_in_months(page):
    months = np.arange("2020-01", "2020-07", dtype="datetime64[M]").astype("datetime64[s]").astype(float)
    with pytest.warns(InputWarning):
        found = detect({"ts": months, "src": ["a"] * 6, "dst": ["b"] * 6}, Settings(window="1mo"))
    page.set_content(found._repr_html_())
    report = page.frame_locator("iframe")
    expect(report.locator("#status .notice")).to_contain_text("windows of 1mo with data. Use a longer recording")
    expect(report.locator("progress")).to_have_count(0)
    report.locator("#charts .u-over").first.hover()
    expect(report.locator("#charts output").first).to_contain_text(re.compile("^(March|April) 2020:"))
