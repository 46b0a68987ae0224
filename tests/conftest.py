import os
from pathlib import Path

# Threads that spin while they wait take the cores from other tests. The libraries read these when they are imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_WAIT_POLICY", "passive")

import pytest
from hypothesis import HealthCheck, settings

from deploy.broker.broker import Broker
from edgetide.core.graph.compiled import AVAILABLE
from edgetide.monitor.commands.main import main
from tests import forking
from tests.services import Cluster, Processes, Webhook, json_service, need

settings.register_profile(
    "seeded", derandomize=True, max_examples=150, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--fresh", action="store_true", help="start every monitor in a new interpreter, which is slower")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "cluster" in item.fixturenames and not item.get_closest_marker("xdist_group"):  # so that one broker serves
            item.add_marker(pytest.mark.xdist_group("kafka"))


@pytest.fixture(autouse=True)
def _no_settings_from_outside(monkeypatch):
    for name in [name for name in os.environ if name.startswith("EDGETIDE_") and name != "EDGETIDE_DATA"]:
        monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("EDGETIDE_DATA"):
        pytest.skip("EDGETIDE_DATA does not name a folder of public data sets")
    return Path(os.environ["EDGETIDE_DATA"])


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    need("java", "mvn")
    with Broker(tmp_path_factory.mktemp("kafka")) as broker:
        yield Cluster(broker)


@pytest.fixture(scope="session")
def compiled():
    if not AVAILABLE:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs an install that had a C compiler")


@pytest.fixture
def processes(tmp_path, pytestconfig):
    with Processes(tmp_path, may_fork=forking.IS_SAFE and not pytestconfig.getoption("fresh")) as started:
        yield started


@pytest.fixture
def webhook():
    with json_service(receiver := Webhook()) as receiver.url:
        yield receiver


@pytest.fixture
def edgetide(capsys):
    """Run a command in this process, check its exit status, and return all that it printed."""

    def run(*words, status=0):
        code = main(list(map(str, words)))
        printed = "".join(capsys.readouterr())
        assert code == status, printed
        return printed

    return run
