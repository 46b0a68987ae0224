"""The monitor's claims on simulated traffic, beside two plain rules, and what each kind of evidence adds.

One run serves all rows: each window's calibrated evidence is recorded, and a row asks what a subset of it would have
flagged. So every row shares the full monitor's baseline, which stays clean even of faults that the row misses.
"""

import math
from collections import defaultdict
from dataclasses import replace
from typing import get_args

import numpy as np

from benchmarks.tables import table
from edgetide.core.simulation.traffic import Traffic
from edgetide.monitor import Settings
from edgetide.monitor.commands.replay import replayed
from edgetide.monitor.network import Network
from edgetide.monitor.settings import EvidenceKind
from tests.streams import simulate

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
KINDS, FIRST, SPACING, ROUNDS = get_args(EvidenceKind), 100, 20, 5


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


def run(events):
    """The outcomes, and for each kind of evidence the windows that it flagged."""
    network, kind_of, flags = Network(Settings()), {}, defaultdict(list)
    judge, evidence = network.state.knowledge.judge, network.state.knowledge.evidence
    examiners, decide = {kind: each.examine for kind, each in evidence.by_kind().items()}, judge.decide

    def examine(kind, observation):
        found = examiners[kind](observation)
        kind_of.update((reading.check.name, kind) for reading in found.readings)
        return found

    def record(readings, false_alarms):
        verdict = decide(readings, false_alarms)
        fired = {kind_of[r.reading.check.name] for r in verdict.results if r.strength > -math.log(false_alarms)}
        for kind in KINDS:
            flags[kind].append(kind in fired)
        return verdict

    for kind, each in evidence.by_kind().items():
        each.examine = lambda observation, kind=kind: examine(kind, observation)
    judge.decide = record
    outcomes = list(replayed(network, [events]))
    return outcomes, {kind: np.r_[False, found] for kind, found in flags.items()}  # the first window has no transition


def healthy_rows():
    for name, traffic in HEALTHY.items():
        outcomes, _ = run(simulate(FIRST + 1000, traffic=traffic, seed=1)[0])
        records = [outcome.window for outcome in outcomes]
        pages = sum(alert.status == "firing" for outcome in outcomes[FIRST:] for alert in outcome.alerts)
        yield [name, pages, *(onsets(rule(records))[FIRST:].sum() for rule in (paper_rule, count_rule))]


def fault_tables(strength):
    plan = {FIRST + SPACING * k: fault for k, fault in enumerate(FAULTS * ROUNDS)}
    found = defaultdict(lambda: defaultdict(list))
    for seed, inequality in enumerate((0.3, 1.0)):
        events, truth = simulate(max(plan) + 2, plan, replace(BASE, inequality=inequality, strength=strength), seed)
        outcomes, flags = run(events)
        records = [outcome.window for outcome in outcomes]
        rules = {"**Edgetide**": np.any(list(flags.values()), axis=0)}
        rules |= {"The paper's rule": paper_rule(records), "Count threshold": count_rule(records)}
        rules |= {f"without {kind}": np.any([flags[k] for k in KINDS if k != kind], axis=0) for kind in KINDS}
        rules |= {f"{kind} alone": flags[kind] for kind in KINDS}
        for t, planted in truth.items():
            for name, flagged in rules.items():
                found[name][planted.kind].append(flagged[t])
            for alert in [alert for alert in outcomes[t].alerts if alert.status != "resolved"][:1]:
                named, meant = {vertex.id for vertex in alert.vertices}, set(planted.vertices)
                found["Edgetide: channels right"][planted.kind].append(alert.channels == planted.channels)
                if meant:
                    found["Edgetide: vertex F1"][planted.kind].append(
                        2 * len(named & meant) / (len(named) + len(meant))
                    )
    rows = [[name, *(f"{np.mean(by[f]):.2f}" if by[f] else "" for f in FAULTS)] for name, by in found.items()]
    table(f"Recall at strength {strength}, {2 * ROUNDS} faults of each kind", ["", *FAULTS], rows)


def main():
    table(
        "Pages in 1,000 healthy windows", ["Network", "Edgetide", "The paper's rule", "Count threshold"], healthy_rows()
    )
    for strength in (1.0, 0.3):
        fault_tables(strength)
