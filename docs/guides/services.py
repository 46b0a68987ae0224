"""Write calls.txt: the last 150 minutes of a made-up shop's service graph, as OpenMetrics text for Prometheus.

The counters are those that the OpenTelemetry Collector and Tempo export. The database was slow from 60 to 57 minutes
ago, which slowed every service above it. From 22 to 20 minutes ago, 40% of the calls to payments failed.
"""

import random
import time
from pathlib import Path

CALLEES = {
    "gateway": ["frontend"],
    "frontend": ["catalog", "cart", "checkout", "ads"],
    "checkout": ["cart", "orders", "payments", "mail"],
    "orders": ["database"],
    "cart": ["cache"],
}
COUNTERS = "request_total", "request_server_seconds_sum", "request_failed_total"
STEP = 15  # seconds between scrapes
now, rng = int(time.time()) // 60 * 60, random.Random(1)


def seconds_for(service: str, minutes_ago: float) -> float:
    """A call takes the service's own time, and that of the calls that the service makes."""
    own = 0.3 if service == "database" and 57 <= minutes_ago < 60 else 0.01
    return own + sum(seconds_for(callee, minutes_ago) for callee in CALLEES.get(service, []))


def increases(service: str, minutes_ago: float) -> tuple[int, float, int]:
    """Return one caller's calls to a service since the last scrape, their summed duration, and how many failed."""
    calls, failing = rng.randint(40, 60), 0.4 if service == "payments" and 20 <= minutes_ago < 22 else 0.002
    seconds = calls * seconds_for(service, minutes_ago) * rng.uniform(0.8, 1.2)
    return calls, seconds, sum(rng.random() < failing for _ in range(calls))


lines = []
for client, servers in CALLEES.items():
    for server in servers:
        totals = [0.0] * len(COUNTERS)
        for moment in range(now - 150 * 60, now + 1, STEP):
            totals = [total + more for total, more in zip(totals, increases(server, (now - moment) / 60), strict=True)]
            for counter, total in zip(COUNTERS, totals, strict=True):
                lines.append(
                    f'traces_service_graph_{counter}{{client="{client}",server="{server}"}} {total} {moment}\n'
                )
Path("calls.txt").write_text("".join(lines) + "# EOF\n")
