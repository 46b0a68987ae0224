"""Links to raw events."""

import json
from urllib.parse import parse_qs, urlsplit

import pytest

from edgetide.connectors.links import LinkSettings, links_for
from edgetide.connectors.notify.messages import Message
from edgetide.connectors.text.writer import as_json_lines
from tests.streams import simulate

HOSTILE = "a&b=c#/?'!\"\\ {to} é\n"


def query_of(template):
    (link,) = links_for([template], "lab", HOSTILE, 60, 120.5)
    assert link.url.isascii()
    assert link.url.isprintable()
    return parse_qs(urlsplit(link.url).query)


def test_values_arrive_as_they_were():
    found = query_of("https://a.example/?v={vertex}&n={network}&f={from}&s={from_s}&t={to_ms}")
    assert found == {"v": [HOSTILE], "n": ["lab"], "f": ["1970-01-01T00:01:00Z"], "s": ["60"], "t": ["120500"]}


def test_escapes_nest():
    (pane,) = query_of(r'Loki=https://a.example/?pane={"expr":"{job=\"x\"} |= \"{vertex:json:json}\""}')["pane"]
    assert json.loads(json.loads(pane)["expr"].partition("|= ")[2]) == HOSTILE
    assert query_of("https://a.example/?q='{vertex:rison}'")["q"][0].startswith("'a&b=c#/?!'!!\"")


def test_an_incident_without_a_vertex_gets_the_links_that_need_none():
    links = links_for(["https://a.example/{vertex}", "https://b.example/{from_s}"], "lab", None, 60, 120)
    assert links == [("b.example", "https://b.example/60")]


@pytest.mark.parametrize(
    "template", ["javascript:alert(1)", "https://{vertex}/", "https://a.example/{host}", "https://a.example/{to:xml}"]
)
def test_a_bad_template_is_refused(template):
    with pytest.raises(ValueError, match=r"NAME=URL|unknown"):
        LinkSettings(link=[template])


def test_a_message_has_the_links_for_as_long_as_there_is_room():
    record = {"summary": "x", "url": "http://page", "links": [{"name": "Loki", "url": "https://a.example"}]}
    bodies = Message(record).bodies(str)
    assert (bodies[0], bodies[-2]) == ("x\nLoki: https://a.example\nhttp://page", "x\nhttp://page")


def test_a_login_reaches_no_report_and_no_state(edgetide, tmp_path):
    (tmp_path / "events").write_bytes(as_json_lines(simulate(34, {28: "scan"})[0]))
    flags = "--link", "Logs=https://me:hunter@2@logs.example/?v={vertex}&to=a@b", "--window", "1h", "--warmup", 20
    printed = edgetide("replay", tmp_path / "events", *flags, "--report", tmp_path / "r", "--state", tmp_path / "state")
    assert "https://logs.example/?v=v" in (tmp_path / "r").read_text()
    assert "hunter" not in printed
    assert not any(b"hunter" in each.read_bytes() for each in tmp_path.rglob("*") if each.is_file())
