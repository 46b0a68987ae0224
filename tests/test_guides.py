"""Follows the guides and the manual's worked examples as a reader would, and checks the output that they show.

A `text` block shows what the `sh` block just before it prints. A line of three dots stands for any number of lines.
"""

import contextlib
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.services import eventually, fetch, free_port, need

pytestmark = pytest.mark.advised
DOCS = Path(__file__).parents[1] / "docs"
GUIDES = sorted(path.name for path in DOCS.glob("guides/*.md"))
EXAMPLE = re.compile(r"```sh\n(.*?)```(?:\s*```text\n(.*?)```)?", re.DOTALL)
DATE_AND_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ][\d:+]+")


@pytest.fixture
def run(edgetide, processes, monkeypatch, tmp_path):
    """Run one line of an example in a stand-in for a clone, and return what it printed."""
    (tmp_path / "docs").symlink_to(DOCS)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    address = f"127.0.0.1:{free_port()}"

    def run_line(line):
        line = line.replace("127.0.0.1:9099", address)
        program, *words = shlex.split(line)
        if program == "edgetide":
            with contextlib.redirect_stderr(sys.stdout):  # a terminal shows both streams in the order of writing
                return edgetide(*words)
        if program == "cd":
            monkeypatch.chdir(*words)
            return ""
        need(program)
        if program == "prometheus":
            processes.start("bash", "-c", f"exec {line.removesuffix('&')}")
            eventually(lambda: fetch(f"http://{address}/-/ready")[0] == 200)
            return ""
        return subprocess.run(line, shell=True, check=True, stdout=subprocess.PIPE, text=True).stdout

    return run_line


def follow(page, run, has_fixed_times=True):
    examples = EXAMPLE.findall(page.read_text())
    assert any(shown for _, shown in examples)
    for commands, shown in examples:
        printed = "".join(map(run, commands.splitlines()))
        if not has_fixed_times:
            printed, shown = (DATE_AND_TIME.sub("TIME", text) for text in (printed, shown))
        rest = printed
        for passage in shown.split("...\n"):
            assert passage in rest, f"{page.name} shows\n{passage}but the command printed\n{printed}"
            rest = rest[rest.index(passage) + len(passage) :]


@pytest.mark.parametrize("name", GUIDES)
def test_a_guide_shows_what_its_commands_print(name, run):
    follow(DOCS / "guides" / name, run, has_fixed_times=name != "services.md")  # its data end at the present


@pytest.mark.parametrize("name", ["tuning.md", "analyze.md", "questions.md"])
def test_a_page_shows_what_its_commands_print_for_the_events_of_the_first_run(name, run):
    run(re.search(r"^edgetide simulate .*", (DOCS / "first-run.md").read_text(), re.MULTILINE)[0])
    follow(DOCS / name, run)
