"""The manual's settings and links are valid, and its reference pages are current. test_promises.py runs examples."""

import importlib
import re
import shlex
import tomllib
from pathlib import Path

import pytest

from docs import reference
from edgetide.monitor import Alert, WindowRecord
from tests.services import settings_of

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
LINKING = [*PAGES, ROOT / "CHANGELOG.md", ROOT / "benchmarks/README.md", ROOT / "deploy/flink/README.md"]


def blocks(kind, pages=PAGES):
    return [code for page in pages for code in re.findall(rf"```{kind}\n(.*?)```", page.read_text(), re.DOTALL)]


def test_the_demo_prints_the_pages_that_the_readme_shows_and_counts_its_events(edgetide, tmp_path):
    printed = edgetide("demo", "--report", tmp_path / "demo.html")
    shown = re.findall(r"^(?:formation|volume|no data): .*", PAGES[0].read_text(), re.MULTILINE)
    pages = re.findall(r"PAGE +(.*)", printed)
    assert shown and set(shown) <= set(pages) and len(pages) == 6
    assert re.search(r"Events: +[1-9][\d,]+ read, 0 rejected", printed)


@pytest.mark.advised
@pytest.mark.parametrize("line", "".join(blocks("sh live")).splitlines())
def test_commands_that_need_the_outside_have_valid_settings(line):
    assert settings_of(shlex.split(line)[1:]).given


@pytest.mark.advised
@pytest.mark.parametrize("text", blocks("toml"), ids=lambda text: text.split()[0])
def test_configuration_examples_load(text, tmp_path):
    (tmp_path / "example.toml").write_text(text)
    assert len(settings_of(["run", "--config", str(tmp_path / "example.toml")]).given) == len(tomllib.loads(text))


def test_reference_pages_are_current():
    assert {name: (ROOT / "docs" / name).read_text() for name in reference.pages()} == reference.pages(), "make docs"
    explained = (ROOT / "docs/records.md").read_text()
    assert [
        name for kind in (Alert, WindowRecord) for name in kind.__struct_fields__ if f"`{name}`" not in explained
    ] == []


def test_every_field_of_the_schemas_has_a_description_and_none_is_left_over():
    fields = [
        (name, field, entry.get("description"))
        for kind in reference.SCHEMAS.values()
        for name, definition in reference.schema_of(kind)["$defs"].items()
        for field, entry in definition["properties"].items()
    ]
    assert [(name, field) for name, field, text in fields if not text] == [], "describe them in docs/fields.toml"
    assert {text for *_, text in fields} == {text for table in reference.FIELDS.values() for text in table.values()}


def test_every_study_that_the_manual_lists_can_be_started():
    listed = (ROOT / "benchmarks/README.md").read_text().partition("\n## ")[0]
    names = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (`.*?) \|", listed, re.MULTILINE)))
    assert "speed" in names
    assert all(callable(importlib.import_module(f"benchmarks.{name}").main) for name in names)


def test_links_lead_somewhere():
    links = [(page, target) for page in LINKING for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert links
    assert [link for link in links if not (link[0].parent / link[1]).exists()] == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_links_to_sections_lead_to_a_heading():
    pattern = r"\]\((?!http)([^)#]*)#([^)]+)"
    found = [(page, *link) for page in LINKING for link in re.findall(pattern, page.read_text())]
    links = [(page.parent / (file or page.name), at) for page, file, at in found]
    assert links
    assert [(page.name, at) for page, at in links if at not in anchors(page)] == []
