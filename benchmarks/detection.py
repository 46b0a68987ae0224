"""The monitor on simulated traffic and on the paper's own anomalies, beside two plain rules."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from benchmarks import ablation
from benchmarks.tables import table
from edgetide.core.simulation import latent
from edgetide.core.simulation.traffic import Traffic
from tests.streams import at, ids, paper_events, simulate, watch

BASE = Traffic(degree=16)
HEALTHY = {
    "plain": BASE,
    "hubs and bursts": replace(BASE, inequality=1.0, burst=0.5, wobble=0.1),
    "slow edges": replace(BASE, replaced=0.04),
    "fleeting edges": replace(BASE, replaced=0.97, degree=3),
    "drift and churn": replace(BASE, drift=-0.8, churn=0.3),
    "cycle, not told": replace(BASE, cycle=0.8),
    "one community": replace(BASE, groups=1, vertices=100),
    "8 vertices": replace(BASE, groups=1, vertices=8, degree=2),
}
FAULTS = ("scan", "outage", "silence", "turnover", "rewire", "surge", "merge", "flood", "newcomer")
FIRST, SPACING, ROUNDS = 100, 20, 5


def paper_rule(records):
    """Either channel's network p-value is under 0.05."""
    return np.array([min(r.formation.p_value or 1, r.dissolution.p_value or 1) < 0.05 for r in records])


def count_rule(records):
    """The count of events is over three standard deviations from the mean of the last 30 windows."""
    counts = np.array([record.events for record in records], float)
    past = [counts[max(0, t - 30) : max(1, t)] for t in range(len(counts))]
    return np.array([abs(count - each.mean()) > 3 * each.std() for count, each in zip(counts, past, strict=True)])


def onsets(flags):
    return flags & ~np.r_[False, flags[:-1]]


def healthy_rows():
    for name, traffic in HEALTHY.items():
        run = watch(simulate(FIRST + 1000, traffic=traffic, seed=1)[0])
        plain = (onsets(rule(run.windows))[FIRST:].sum() for rule in (paper_rule, count_rule))
        yield [name, sum(t >= FIRST for t in run.pages()), *plain]


def first_alerts(study, events, truth):
    """Return the run, and each planted fault with the first alert of its window, or None."""
    run, fired = ablation.watch_measures(events)
    alerts = {t: alert for t, alert in reversed(run.alerts) if alert.status != "resolved"}
    for t in truth.keys() & alerts.keys():
        ablation.credit(study, fired, at(t, 0), at(t + 1, 0))
    return run, [(t, planted, alerts.get(t)) for t, planted in truth.items()]


def vertex_f1(planted, alert):
    return 2 * len(ids(alert) & set(planted.vertices)) / (len(alert.vertices) + len(planted.vertices))


def mean(values):
    return f"{np.mean(values):.2f}" if values else ""


def fault_table(strength):
    plan = {FIRST + SPACING * k: fault for k, fault in enumerate(FAULTS * ROUNDS)}
    rows = defaultdict(lambda: defaultdict(list))
    for seed, inequality in enumerate((0.3, 1.0)):
        events, truth = simulate(max(plan) + 2, plan, replace(BASE, inequality=inequality, strength=strength), seed)
        run, faults = first_alerts(f"Strength {strength}", events, truth)
        rules = {"The paper's rule": paper_rule(run.windows), "Count threshold": count_rule(run.windows)}
        for t, planted, alert in faults:
            rows["**Edgetide**"][planted.kind].append(bool(alert))
            for name, flagged in rules.items():
                rows[name][planted.kind].append(flagged[t])
            if alert:
                rows["Edgetide: channels right"][planted.kind].append(alert.channels == planted.channels)
                rows["Edgetide: vertex F1"][planted.kind] += [vertex_f1(planted, alert)] if planted.vertices else []
    body = [[name, *(mean(by[fault]) for fault in FAULTS)] for name, by in rows.items()]
    table(f"Recall at strength {strength}, {2 * ROUNDS} faults of each kind", ["", *FAULTS], body)


def paper_rows():
    rng = np.random.default_rng(0)
    settings = {
        "1: 300 vertices": (latent.DotProduct(300, rng), ["vertex"]),
        "2: 100 vertices": (latent.DotProduct(100, rng, sparsity=0.6), ["formation", "dissolution", "network"]),
        "3: 200 in 4 groups": (latent.Blocks(200, 4, rng), ["shift", "split", "merge"]),
        "3: 300 in 6 groups": (latent.Blocks(300, 6, rng), ["shift", "split", "merge"]),
    }
    for setting, (model, kinds) in settings.items():
        plan = {FIRST + SPACING * k: kind for k, kind in enumerate(kinds * 2 * ROUNDS)}
        events, truth = paper_events(model, max(plan) + 2, plan)
        _, faults = first_alerts("The paper's", events, truth)
        blind = watch(events, without=["embedding"]).windows
        for kind in kinds:
            own = [(t, planted, alert) for t, planted, alert in faults if planted.kind == kind]
            right = sum(is_told_right(planted, alert) for _, planted, alert in own if alert)
            without = sum(blind[t].state == "anomalous" for t, _, _ in own)
            yield [setting, kind, sum(bool(alert) for _, _, alert in own), right, without]


def is_told_right(planted, alert):
    """A community event must be called by its kind first. Others need their channels, and most of their vertices."""
    if planted.kind in latent.Blocks.ANOMALIES:
        return [finding.kind for finding in alert.communities[:1]] == [planted.kind]
    return alert.channels == planted.channels and (not planted.vertices or vertex_f1(planted, alert) >= 0.8)


def main():
    header = ["Setting", "Anomaly", "Found", "Told right", "Found without the embedding"]
    table(f"The paper's anomalies, live, {2 * ROUNDS} of each", header, paper_rows())
    header = ["Network", "Edgetide", "The paper's rule", "Count threshold"]
    table("Pages in 1,000 healthy windows", header, healthy_rows())
    for strength in (1.0, 0.3):
        fault_table(strength)
    ablation.report()
