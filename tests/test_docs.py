"""The manual's commands, examples and links work, and its reference pages are current."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest

from docs import reference
from edgetide.monitor import Alert, WindowRecord
from edgetide.monitor.commands.configuration import load
from edgetide.monitor.commands.main import all_settings, build_parser, command
from tests.streams import read_lines

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
LINKING = [*PAGES, ROOT / "CHANGELOG.md", ROOT / "benchmarks/README.md", ROOT / "deploy/flink/README.md"]


def blocks(kind, pages=PAGES):
    return [code for page in pages for code in re.findall(rf"```{kind}\n(.*?)```", page.read_text(), re.DOTALL)]


def settings_of(words):
    parsed = build_parser().parse_args(words)
    return load(command(parsed.command).Flags, parsed, all_settings)


def test_commands_run_and_write_records_that_fit_the_schemas(tmp_path):
    pages = sorted(PAGES[1:], key=lambda page: page.name != "first-run.md")
    script = "".join(blocks("sh", pages))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["bash", "-eo", "pipefail", "-c", script], cwd=tmp_path, env=os.environ | {"PATH": path}, check=True)
    for name, file in {"alert": "alerts.jsonl", "window": "windows.jsonl", "analysis": "result.json"}.items():
        validator = jsonschema.Draft202012Validator(json.loads((ROOT / f"docs/schemas/{name}.json").read_text()))
        assert [validator.validate(record) for record in read_lines(tmp_path / file)]


def test_the_demo_prints_the_pages_that_the_readme_shows_and_counts_its_events(edgetide, tmp_path):
    printed = edgetide("demo", "--report", tmp_path / "demo.html")
    shown = re.findall(r"^(?:formation|volume|no data): .*", PAGES[0].read_text(), re.MULTILINE)
    pages = re.findall(r"PAGE +(.*)", printed)
    assert shown and set(shown) <= set(pages) and len(pages) == 6
    assert re.search(r"Events: +[1-9][\d,]+ read, 0 rejected", printed)


@pytest.mark.parametrize("line", "".join(blocks("sh live")).splitlines())
def test_commands_that_need_the_outside_have_valid_settings(line):
    assert settings_of(shlex.split(line)[1:]).model_fields_set


@pytest.mark.parametrize("text", blocks("toml"), ids=lambda text: text.split()[0])
def test_configuration_examples_load(text, tmp_path):
    (tmp_path / "example.toml").write_text(text)
    assert len(settings_of(["run", "--config", str(tmp_path / "example.toml")]).model_fields_set) == text.count("\n")


@pytest.mark.parametrize("code", blocks("python"), ids=["detect", "monitor", "analyze"])
def test_python_examples_hold_their_own_assertions(code):
    assert "assert" in code
    exec(code, {})


def test_reference_pages_are_current():
    assert {name: (ROOT / "docs" / name).read_text() for name in reference.pages()} == reference.pages(), "make docs"
    explained = (ROOT / "docs/records.md").read_text()
    assert [
        name for kind in (Alert, WindowRecord) for name in kind.__struct_fields__ if f"`{name}`" not in explained
    ] == []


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
