"""The paper's Settings 1 to 3, S.5.1 and S.5.2, on the product's own embedding and tests. Layer t is transition t."""

from collections import defaultdict

import numpy as np
from sklearn.metrics import adjusted_rand_score
from threadpoolctl import threadpool_limits

from benchmarks import comparators
from benchmarks.tables import ROOT, table
from edgetide.core.graph.transition import Transition, layers_by_channel
from edgetide.core.paper.analysis import Study
from edgetide.core.paper.communities import cluster, match_labels, unit_rows
from edgetide.core.paper.community_tests import centres, dispersion, split_pairs
from edgetide.core.paper.embedding import embed, unfold
from edgetide.core.paper.p_values import rank_targets
from edgetide.core.simulation import latent

REPLICATIONS, LEVEL = 100, 0.05
METHODS = ("UASE", "MASE", "OMNI", "Scan")


def sequences(snapshots):
    transitions = [Transition.between(snapshots[t - 1], snapshots[t]) for t in range(1, len(snapshots))]
    return {"Y,Z": layers_by_channel(transitions), "X": {"adjacency": snapshots[1:]}}


def draw(model, count, plan, rng):
    return sequences([frame.edges for frame in latent.frames(model, count + 1, plan, rng)])


def studies(layers, size, method, dims, baseline, targets):
    """Embed every layer, and keep the baseline's and the targets' blocks: one study for each dimension."""
    by_channel = {}
    for channel, found in layers.items():
        unfolding = unfold(found, size)
        if method == "UASE":
            right = embed(unfolding, max(dims)).right
            by_channel[channel] = [right[..., :dim] for dim in dims]
        else:
            dense = unfolding.toarray().reshape(-1, size, size)
            by_channel[channel] = list(getattr(comparators, method.lower())(dense, dims))
    kept = [*range(baseline), *(t - 1 for t in targets)]
    return [Study({c: found[k][kept] for c, found in by_channel.items()}, baseline, dim) for k, dim in enumerate(dims)]


def setting_1(rng, size, affected, dims, methods=METHODS, on=("Y,Z", "X")):
    """True and false positive rates of the vertex test at the two anomalies."""
    model = latent.DotProduct(size, rng, 0.4, affected)
    drawn, hit, rates = draw(model, 28, {19: "vertex", 23: "vertex"}, rng), np.isin(range(size), model.affected), {}
    for method in methods:
        for sequence in on:
            for study in studies(drawn[sequence], size, method, dims, 18, [19, 23]):
                flagged = next(iter(study.vertices.values())).p_value < LEVEL
                rates[f"{method}({sequence})", study.dim] = flagged[:, hit].mean(), flagged[:, ~hit].mean()
    return rates


def setting_2(rng, size, dims, kind="network", methods=METHODS):
    """Rejections of the network test at 21 and 22, and at the normal time 20."""
    drawn, rates = draw(latent.DotProduct(size, rng, 0.6), 30, {21: kind, 22: kind}, rng), {}
    for method in methods:
        for study in studies(drawn["Y,Z"], size, method, dims, 19, [21, 22, 20]):
            rates |= {(method, study.dim, channel): found.p_value < LEVEL for channel, found in study.network.items()}
    return rates


def setting_3(rng, size, groups):
    """The three alternatives share a seed, and so a baseline. Shift and split are tested on the first community."""
    model, seed, rates = latent.Blocks(size, groups, rng), rng.integers(2**32), {}
    for kind in ("shift", "split", "merge"):
        drawn = draw(model, 45, {35: kind, 40: kind}, np.random.default_rng(seed))
        (study,) = studies(drawn["Y,Z"], size, "UASE", [2 * groups + 3], 30, [35, 40])
        labels = cluster(study.joint[:30].mean(axis=0), groups, restarts=10)
        found = {true: own for own, true in match_labels(model.labels, labels).items()}
        middles = centres(study.joint, labels)[:, [found.get(true, 0) for true in range(3)]]
        if kind == "merge":
            pairs = dispersion(middles)[:, None] - dispersion(middles)
        elif kind == "split":
            pairs = split_pairs(study.joint[:, labels == found.get(0, 0)].astype(np.float32))
        else:
            pairs = np.linalg.norm(middles[:, None, 0] - middles[:, 0], axis=2)
        rates[kind] = np.mean(rank_targets(pairs, range(30), [30, 31]).p_value < LEVEL)
    return {"ARI": adjusted_rand_score(model.labels, labels), **rates}


def moving_communities(rng, size=300):
    """S.5.1: the adjusted Rand index of each transition's own k-means."""
    degrees, steps, truth = rng.uniform(0.2, 0.8, (size, 1)), [], []
    for t in range(26):
        groups = (2, 3, 4, 3, 2, 2)[t // 5]
        truth.append((groups * ((np.arange(size) / size + 0.4 * t / 25) % 1)).astype(int))
        rows = degrees * unit_rows(np.eye(6) + 0.06 * (1 + np.sin(2 * np.pi * t / 25)))[truth[-1]]
        steps.append(latent.Positions(rows, rows, 0.7))
    joint = Study.fit(sequences(list(latent.evolve(steps[0], steps[1:], rng)))["Y,Z"], size, 25, 10).joint
    return {t: adjusted_rand_score(truth[t], cluster(joint[t - 1], truth[t].max() + 1, 5)) for t in range(1, 26)}


def reassignment(rng, share, size=300):
    """S.5.2: detection of movers and of stayers, true negatives, and movers placed in their new community."""
    model = latent.Blocks(size, 3, rng, (0.6, 0.7), 0.27, 0.2, round(share * size))
    (study,) = studies(draw(model, 20, {15: "reassignment"}, rng)["Y,Z"], size, "UASE", [6], 12, [15])
    flagged, movers = study.vertices["joint"].p_value[0] < LEVEL, model.movers
    placed = study.assignments(model.labels, 0)[movers] == (model.labels[movers] + 1) % 3
    stayers, normal = model.affected[len(movers) :], np.delete(flagged, model.affected)
    return {
        "moved": flagged[movers].mean(),
        "stayed": flagged[stayers].mean(),
        "TNR": 1 - normal.mean(),
        "placed": placed.mean(),
    }


def replicate(experiment, *arguments, times=REPLICATIONS, **options):
    found = defaultdict(list)
    with threadpool_limits(1):
        for seed in range(times):
            for key, value in experiment(np.random.default_rng(seed), *arguments, **options).items():
                found[key].append(value)
    return {key: np.mean(values, axis=0) for key, values in found.items()}


def curves(axes, title, label, by_x, shown):
    """Print and plot `by_x[x][series]`, whose first number is the one plotted."""
    names = list(next(iter(by_x.values())))
    rows = [
        [name, *(" / ".join(f"{v:.3f}" for v in np.ravel(found[name])) for found in by_x.values())] for name in names
    ]
    table(f"{title}: {shown}", [label, *by_x], rows)
    for name, marker in zip(names, "osD^osD^", strict=False):
        values = [np.ravel(found[name])[0] for found in by_x.values()]
        axes.plot(list(by_x), values, marker + ("--" if "(X)" in name else "-"), label=name, markersize=4)
    axes.set(title=title, xlabel=label, ylabel=shown.split(" /")[0], ylim=(0, 1.03))
    axes.legend(fontsize=7, ncols=2)


def vertex_studies(axes):
    def at(rates, dim):
        return {name: value for (name, own), value in rates.items() if own == dim}

    dims, shown = [3, 10, 25, 50], "TPR / FPR"
    rates = replicate(setting_1, 300, 10, dims, on=["Y,Z"])
    curves(axes[0], "Setting 1, p = 300, m = 10", "D", {dim: at(rates, dim) for dim in dims}, shown)
    by_size = {size: at(replicate(setting_1, size, 20, [50]), 50) for size in (100, 200, 300)}
    curves(axes[1], "Setting 1, m = 20, D = 50", "p", by_size, shown)
    by_count = {m: at(replicate(setting_1, 200, m, [50], on=["Y,Z"]), 50) for m in (5, 20, 40)}
    curves(axes[2], "Setting 1, p = 200, D = 50", "m", by_count, shown)


def network_studies(axes):
    def power(rates, dim_of):
        found = {method: rates[method, dim_of(method), "joint"] for method in METHODS}
        return {method: [each[:2].mean(), each[2]] for method, each in found.items()}

    dims, shown = [3, 10, 20, 50], "power / FPR"
    rates = replicate(setting_2, 100, dims)
    curves(axes[0], "Setting 2, p = 100", "D", {dim: power(rates, lambda _, dim=dim: dim) for dim in dims}, shown)
    by_size = {p: power(replicate(setting_2, p, [3, 20]), lambda m: 20 if m == "MASE" else 3) for p in (50, 100, 200)}
    curves(axes[1], "Setting 2, D = 3 (MASE: 20)", "p", by_size, shown)
    rows = []
    for kind in ("network", "formation", "dissolution"):
        rates = replicate(setting_2, 100, [3], kind, ["UASE"])
        rows.append([kind, *(" / ".join(f"{v:.2f}" for v in each[:2]) for each in rates.values())])
    table("Setting 2, UASE, rejections at t = 21 / 22", ["Changed", "joint", "formation", "dissolution"], rows)


def community_studies(axes):
    recovery = replicate(moving_communities)
    table("S.5.1, mean ARI", ["t", *recovery], [["ARI", *(f"{value:.2f}" for value in recovery.values())]])
    axes[0].plot(list(recovery), list(recovery.values()), "o-", markersize=4)
    axes[0].set(title="S.5.1", xlabel="t", ylabel="ARI", ylim=(0, 1.03))
    curves(
        axes[1], "S.5.2", "gamma", {share: replicate(reassignment, share) for share in (0.02, 0.04, 0.06, 0.1)}, "rate"
    )
    grid = {(q, p): replicate(setting_3, p, q) for q in (3, 4, 6, 8) for p in range(100, 301, 50)}
    for each, name in zip(axes[2:], ("ARI", "shift", "split", "merge"), strict=False):
        by_size = {p: {f"q = {q}": grid[q, p][name] for q in (3, 4, 6, 8)} for p in range(100, 301, 50)}
        curves(each, f"Setting 3, {name}", "p", by_size, "ARI" if name == "ARI" else "power")


def main():
    from matplotlib.figure import Figure

    figure = Figure((13, 13), layout="constrained")
    axes = figure.subplots(4, 3).ravel()
    vertex_studies(axes[:3])
    network_studies(axes[3:5])
    community_studies(axes[5:11])
    axes[11].remove()
    figure.savefig(ROOT / "docs/images/paper.png", dpi=80)
