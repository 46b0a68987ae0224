import os
from pathlib import Path
from types import SimpleNamespace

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
from tests.sharing import Shared

settings.register_profile(
    "seeded", derandomize=True, max_examples=150, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--fresh", action="store_true", help="start every monitor in a new interpreter, which is slower")


def pytest_collection_modifyitems(config, items):
    """In a parallel run the tests that start programs go first. They are the longest, and would leave a core idle."""
    if hasattr(config, "workerinput"):
        items.sort(key=lambda item: "processes" not in item.fixturenames and item.path.name != "test_promises.py")


def pytest_sessionfinish():
    forking.stop()


@pytest.fixture(autouse=True)
def _no_settings_from_outside(monkeypatch, request):
    for name in [name for name in os.environ if name.startswith("EDGETIDE_") and name != "EDGETIDE_DATA"]:
        monkeypatch.delenv(name)
    if not request.node.get_closest_marker("advised"):  # a test of something else must not depend on the advice
        monkeypatch.setenv("EDGETIDE_DEFAULT_AUTO", "false")


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("EDGETIDE_DATA"):
        pytest.skip("EDGETIDE_DATA does not name a folder of public data sets")
    return Path(os.environ["EDGETIDE_DATA"])


@pytest.fixture(scope="session")
def shared(pytestconfig, tmp_path_factory):
    own = tmp_path_factory.getbasetemp()
    return Shared(own.parent if hasattr(pytestconfig, "workerinput") else own)


@pytest.fixture(scope="session")
def cluster(shared, tmp_path_factory):
    """The broker of the whole run. Other tests are using it, so one that stops a broker must have its own."""
    need("java", "mvn")
    with shared.server("kafka", lambda: Broker(tmp_path_factory.mktemp("kafka"))) as address:
        yield Cluster(SimpleNamespace(address=address))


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
