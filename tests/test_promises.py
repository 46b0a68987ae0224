"""The first promise: a program that follows the manual of a release keeps working.

Each name that a manual shows must still exist, unless CHANGELOG.md gives its upgrade step. The released manual is read
from git, and its examples are run as they were written.
"""

import json
import re
import subprocess
from pathlib import Path

import jsonschema
import pytest

from edgetide.connectors.options import flag_of
from edgetide.monitor import Alert, WindowRecord
from edgetide.monitor.commands.main import all_settings
from tests.services import QUICK, eventually, fetch
from tests.streams import read_lines, simulate

pytestmark = pytest.mark.advised
ROOT = Path(__file__).parents[1]
RELEASE = "330312c"  # version 0.3, whose manual has all that earlier ones promised
CHANGES = (ROOT / "CHANGELOG.md").read_text()
OF_NO_SETTING = {"--config", "--help", "--help-all", "--version", "EDGETIDE_CONFIG", "EDGETIDE_DATA"}


def git(*words):
    return subprocess.run(["git", *words], cwd=ROOT, capture_output=True, text=True, check=True).stdout


@pytest.fixture(scope="module", params=["today", RELEASE])
def manual(request):
    """The pages that users read, by name."""
    if request.param == "today":
        pages = {path.name: path.read_text() for path in (ROOT / "README.md", *ROOT.glob("docs/*.md"))}
        pages |= {f"guides/{path.name}": path.read_text() for path in ROOT.glob("docs/guides/*.md")}
    else:
        try:
            paths = git("ls-tree", "--name-only", RELEASE, "docs/", "README.md").split()
        except (OSError, subprocess.CalledProcessError):
            pytest.skip("needs a clone with its history")
        pages = {Path(path).name: git("show", f"{RELEASE}:{path}") for path in paths if path.endswith(".md")}
    return {name: text for name, text in pages.items() if name != "code.md"}


def shown(pattern, manual):
    names = {name for text in manual.values() for name in re.findall(pattern, text, re.MULTILINE)}
    assert names
    return names


def unexplained(missing):
    return sorted(name for name in missing if f"`{name}`" not in CHANGES)


def answered(url):
    """The status, once the monitor no longer says that it is working on the answer."""
    return eventually(lambda: (status := fetch(url)[0]) not in (0, 503) and status)


def test_every_flag_and_variable_is_a_setting(manual):
    settings = all_settings()
    known = {flag_of(prefix + name) for name in settings for prefix in ("", "no_")}
    known |= {f"EDGETIDE_{prefix}{name.upper()}" for name in settings for prefix in ("", "DEFAULT_")}
    assert unexplained(shown(r"`(--[a-z-]+|EDGETIDE_[A-Z_]+)[ `=]", manual) - known - OF_NO_SETTING) == []


def test_every_field_of_a_record_exists(manual):
    for title, kind in (("Alert", Alert), ("Window", WindowRecord)):
        section = re.search(rf"^## {title}\n(.*?)(?=^##|\Z)", manual["records.md"], re.MULTILINE | re.DOTALL)[1]
        first_cells = " ".join(re.findall(r"^\| (`.*?) \|", section, re.MULTILINE))
        assert unexplained(shown(r"`(\w+)`", {title: first_cells}) - set(kind.__struct_fields__)) == []


def test_a_running_monitor_answers_every_route_and_metric(manual, processes, webhook, tmp_path):
    flags = "--alerts", tmp_path / "alerts", "--notify", webhook.url, "--archive", tmp_path / "archive", *QUICK[:2]
    worker = processes.monitor("run", "-", *flags, "--window", "1h", stdin=subprocess.PIPE)
    worker.feed(simulate(63, {60: "scan"})[0])
    eventually(lambda: worker.metric("incident_open") and (tmp_path / "alerts").read_text().endswith("\n"))
    incident = read_lines(tmp_path / "alerts")[0]["incident"]
    listed = {"routes": " ".join(re.findall(r"^\| (`/.*?) \|", manual["metrics.md"], re.MULTILINE))}
    routes = [each.replace("ID", "v1" if "/vertices" in each else incident) for each in shown(r"`(/.*?)`", listed)]
    routes = [each + "?vertex=v1" * bool(re.search("partners|explain", each)) for each in routes]
    eventually(lambda: list(tmp_path.glob("archive/*/*.parquet")))
    assert [route for route in routes if answered(worker.url + route) != 200] == []
    series = {re.split(r"_bucket|[{ ]", line)[0] for line in fetch(f"{worker.url}/metrics")[1].splitlines()}
    assert unexplained(shown(r"`(edgetide_[a-z_]+)[`{]", manual) - series) == []


def test_the_shell_examples_run(manual, tmp_path, edgetide_on_path):
    guides = {name for name in manual if name.startswith("guides/")}  # test_guides.py runs these
    pages = sorted(manual.keys() - {"README.md", *guides}, key=lambda name: (name != "first-run.md", name))
    script = "".join(code for name in pages for code in re.findall(r"```sh\n(.*?)```", manual[name], re.DOTALL))
    subprocess.run(["bash", "-eo", "pipefail", "-c", script], cwd=tmp_path, check=True)
    for name, file in {"alert": "alerts.jsonl", "window": "windows.jsonl", "analysis": "result.json"}.items():
        validator = jsonschema.Draft202012Validator(json.loads((ROOT / f"docs/schemas/{name}.json").read_text()))
        assert [validator.validate(record) for record in read_lines(tmp_path / file)]


@pytest.mark.filterwarnings("ignore:nothing was judged")  # an example is shorter than warm-up
def test_the_python_examples_hold_their_own_assertions(manual):
    for code in shown(r"(?s)```python\n(.*?)```", manual):
        assert "assert" in code
        exec(code, {})
