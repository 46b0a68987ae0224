import pytest

from tests.streams import simulate, watch


@pytest.fixture(scope="session")
def short_stream(shared):
    """Events, and the alerts of an undisturbed run."""
    events, _ = simulate(85, {55: "scan", 70: "flood"})
    expected = shared.value("short_stream", lambda: watch(events).records())
    assert sum(alert["status"] == "firing" for alert in expected) == 2
    return events, expected
