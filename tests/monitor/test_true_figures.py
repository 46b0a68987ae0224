"""Every figure in an alert can be recomputed from the events. Here sets and sums do so, on random streams."""

from collections import defaultdict
from datetime import datetime

import numpy as np
import pytest

from edgetide.monitor import Settings
from edgetide.monitor.detection.measures import MEASURES
from tests.streams import HOUR, START, at, detect

WINDOWS, FIRST_FAULT = 130, 70
OF_THE_EMBEDDING = {"displacement", "shift", "split", "divergence", "mixing"}  # test_layout.py has their formulas


def random_rows(rng):
    """Rows of a window, a source, a destination, a port, a weight and an outcome, with faults of random kinds."""
    pairs = [(f"c{k}", f"s{j}", 400 + j, rng.uniform(1, 5)) for k in range(20) for j in rng.choice(8, 3, replace=False)]
    rows = [
        (t, src, dst, port, round(rng.lognormal(3, 0.4), 1), rng.random() < 0.01)
        for t in range(WINDOWS)
        for src, dst, port, rate in pairs
        for _ in range(rng.poisson(rate))
    ]
    for place, kind in enumerate(rng.permutation(["scan", "flood", "heavy", "failing", "dead", "surge"])):
        first, client, server = FIRST_FAULT + 10 * place, f"c{place}", f"s{place}"
        span = range(first, first + rng.integers(1, 5))
        hit = [row[0] in span and row[2] == server for row in rows]
        rows = {
            "scan": rows + [(t, client, f"x{t}-{k}", 22, 20.0, k % 2 == 0) for t in span for k in range(30)],
            "flood": rows + [(t, client, server, 80, 20.0, False) for t in span for _ in range(400)],
            "heavy": [(*row[:4], row[4] * (1 + 99 * own), row[5]) for row, own in zip(rows, hit, strict=True)],
            "failing": [(*row[:5], row[5] or own) for row, own in zip(rows, hit, strict=True)],
            "dead": [row for row, own in zip(rows, hit, strict=True) if not own],
            "surge": rows + [row for row in rows if row[0] in span] * 2,
        }[kind]
    return rows


class Plain:
    """Works out each measure's figure of a subject in a window."""

    def __init__(self, rows, directed):
        self.directed, self.by_window, self.first = directed, defaultdict(list), {}
        for row in sorted(rows):
            self.by_window[row[0]].append(row)
            self.first.setdefault(row[1:3], row[0])
            self.first.setdefault((row[1], row[3]), row[0])

    def rows(self, finding, t):
        ends, role = finding.vertices, finding.role
        if len(ends) == 2:
            return [row for row in self.by_window[t] if set(row[1:3]) == set(ends)]
        places = {"sender": [1], "receiver": [2], None: [1, 2]}[role]
        return [row for row in self.by_window[t] if not ends or any(row[place] == ends[0] for place in places)]

    def figure(self, finding, t):
        rows, before = self.rows(finding, t), {row[1:3] for row in self.rows(finding, t - 1)}
        edges, weight = {row[1:3] for row in rows}, sum(row[4] for row in rows)
        return {
            "events": len(rows),
            "weight": weight,
            "duration": weight / len(rows) if rows else None,
            "size": weight / len(rows) if rows else None,
            "failures": np.mean([row[5] for row in rows]) if rows else None,
            "types": len({row[1:4] for row in rows if 0 < self.first[row[1], row[3]] > t - 16}),
            "edges": len(edges),
            "presence": int(bool(rows)),
            "formed": len(edges - before),
            "lost": len(before - edges) if before else None,
            "turnover": len(edges ^ before) if edges | before else None,
            "strangers": sum(self.first[edge] == t for edge in edges),
        }[finding.measure]


def number(label):
    return int(datetime.fromisoformat(label).timestamp() - START) // HOUR


@pytest.mark.parametrize("seed", range(5))
def test_every_finding_and_every_edge_of_an_alert_is_what_the_events_say(seed):
    rng, directed, unit = np.random.default_rng(seed), seed != 3, ["bytes", "ms", "bytes", "ms", None][seed]
    rows = random_rows(rng)
    frame = dict(zip(("ts", "src", "dst", "port", "weight", "failed"), map(list, zip(*rows, strict=True)), strict=True))
    frame["ts"] = at(np.array(frame["ts"]), rng.random(len(rows)))
    details = {"type": "port"} if directed else {}
    result = detect(frame, Settings(directed=directed, unit=unit), weight="weight", failed="failed", **details)
    plain, checked = Plain(rows, directed), set()
    healthy = [t for t, window in enumerate(result.windows) if t > 16 and window.state != "anomalous"]
    for alert in (each for each in result.alerts if each.status != "resolved"):
        now = number(alert.window_start)
        for finding in (each for each in alert.findings if each.measure not in OF_THE_EMBEDDING):
            assert finding.observed == pytest.approx(plain.figure(finding, now), rel=1e-5), finding
            past = [figure for t in healthy if t < now and (figure := plain.figure(finding, t)) is not None]
            error = 0.15 * abs(finding.observed - np.mean(past))  # the first windows, and faint faults, are in it too
            assert finding.usual == pytest.approx(np.mean(past), rel=0.2, abs=error), finding
            if finding.observed_since is not None:
                figures = [plain.figure(finding, t) for t in range(number(finding.since), now + 1)]
                assert finding.observed_since == pytest.approx(sum(figures)), finding
            checked.add(finding.measure)
        for vertex in alert.vertices:
            assert any((each.observed, each.usual) == (vertex.observed, vertex.expected) for each in alert.findings)
        for edge in (each for each in alert.edges if each.channel == "formation"):
            assert any(set(row[1:3]) == {edge.src, edge.dst} for row in plain.by_window[now])
    assert len(checked) >= 6


def test_this_file_knows_every_measure():
    known = {"events", "weight", "duration", "failures", "types", "edges", "presence", "formed", "lost", "turnover"}
    assert {each.name for each in MEASURES} == {*known, "strangers", "size", *OF_THE_EMBEDDING}, (
        "add yours to `Plain.figure`"
    )
