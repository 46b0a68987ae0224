"""What the second, long-run embedding earns: the monitor as it is, and with each window's embedding alone."""

import contextlib
import os
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

from benchmarks import detection, incidents
from benchmarks.tables import table
from edgetide.core.forecast.affinity import Affinity
from edgetide.core.graph.transition import layers_by_channel
from edgetide.core.paper.analysis import baseline_partition
from edgetide.monitor.learning import Learner
from tests.streams import simulate, watch


def from_the_baseline(learner):
    state, roles = learner._state, learner._roles
    layers = layers_by_channel(state.baseline.recent())
    return baseline_partition(layers, len(state.vertices), None, None, roles).repeat(roles), None


@contextlib.contextmanager
def one_embedding():
    """Communities come from the rolling baseline, as in the paper, and say alone who is a stranger to whom."""
    with (
        patch.object(Learner, "_given_partition", from_the_baseline),
        patch.object(Affinity, "fit", lambda _: Affinity()),
    ):
        yield


def faint_moves():
    """Count the faint merges and rewirings that are found, in networks with hubs."""
    plan = {detection.FIRST + detection.SPACING * k: fault for k, fault in enumerate(("merge", "rewire") * 15)}
    traffic = replace(detection.BASE, inequality=1.0, strength=0.3)
    runs = (watch(simulate(max(plan) + 2, plan, traffic, seed)[0]) for seed in range(2))
    return f"{sum(run.windows[t].state == 'anomalous' for run in runs for t in plan)} of {2 * len(plan)}"


def main():
    for name, context in {"Both embeddings": contextlib.nullcontext, "Each window's alone": one_embedding}.items():
        with context():
            table(name, ["Faint merges and rewirings among hubs"], [[faint_moves()]])
            if data := os.environ.get("EDGETIDE_DATA"):
                incidents.slow_table(Path(data), runs=1)
