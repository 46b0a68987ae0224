"""Plants faults that last twelve windows in a recorded stream, given as a frame of `ts`, `src` and `dst`.

A fault returns the events of its windows as they are with it, and its culprits. It returns None if the stream has no
vertices that suit it there.
"""

from collections import Counter

import numpy as np
import pandas as pd

LENGTH, HISTORY, APART = 12, 200, 50  # in windows with data


def _meetings(events):
    """Each event once from each end."""
    return pd.concat([events, events.rename(columns={"src": "dst", "dst": "src"})])


class Stage:
    def __init__(self, past, now, times, rng):
        self.now, self.times, self.rng = now, times, rng
        self.presence_before, self.presence = (_meetings(each).groupby("src").window.nunique() for each in (past, now))
        self.met_before, self.met = (_meetings(each).groupby("src").dst.agg(set) for each in (past, now))

    def residents(self, windows):
        """The vertices that have a past and are present in so many of the fault's windows, in random order."""
        settled = self.presence_before.reindex(self.presence.index, fill_value=0) >= HISTORY / 10
        return self.rng.permutation(self.presence.index[settled & (self.presence >= windows)]).tolist()

    def unknown_to(self, vertex):
        return sorted(set(self.met_before.index) - self.met_before[vertex] - self.met[vertex] - {vertex})

    def plus(self, sources, targets):
        """Add edges, spread evenly over the fault's windows."""
        times = np.repeat(self.times, len(targets) // LENGTH)
        return pd.concat([self.now, pd.DataFrame({"ts": times, "src": sources, "dst": targets})])


def slow_scan(stage):
    """One vertex meets two strangers in each window."""
    for vertex in stage.residents(2):
        if len(strangers := stage.unknown_to(vertex)) >= 2 * LENGTH:
            return stage.plus(vertex, stage.rng.choice(strangers, 2 * LENGTH, replace=False)), {vertex}
    return None


def swapped_ids(stage):
    """Two busy vertices, neither of which has met most of the other's partners, take each other's id."""
    busy = [vertex for vertex in stage.residents(8) if len(stage.met[vertex]) >= 4]
    for one in busy:
        for other in busy:
            shared = (
                len(stage.met[a] & stage.met_before[b]) / len(stage.met[a]) for a, b in ((one, other), (other, one))
            )
            if one != other and max(shared) <= 0.3:
                swap = {one: other, other: one}
                return stage.now.replace({"src": swap, "dst": swap}), set(swap)
    return None


def new_ring(stage):
    """Eight vertices that have never met pair off at random in each window."""
    ring = []
    for vertex in stage.residents(1):
        ring += [vertex] * set(ring).issubset(stage.unknown_to(vertex))
        if len(ring) == 8:
            pairs = np.concatenate([stage.rng.permutation(ring) for _ in range(LENGTH)]).reshape(-1, 2)
            return stage.plus(*pairs.T), set(ring)
    return None


def dead_host(stage):
    """A vertex that was hardly ever absent has no events. It is not one that most of the traffic passes through."""
    for vertex in stage.residents(LENGTH):
        others = stage.now[(stage.now.src != vertex) & (stage.now.dst != vertex)]
        if stage.presence_before[vertex] >= 0.97 * HISTORY and len(others) > 0.8 * len(stage.now):
            return others, {vertex}
    return None


FAULTS = (slow_scan, swapped_ids, new_ring, dead_host)


def plant(events, seconds, rng):
    """Return the events with faults, and each fault's kind, start, end and culprits. The rarest kind is tried first."""
    events = events.assign(window=events.ts // seconds)
    sizes, planted, parts, taken = events.groupby("window").size(), [], [], []
    windows, place = sizes.index.to_numpy(), HISTORY + rng.integers(APART)
    while place + LENGTH < len(windows):
        own, tried = windows[place : place + LENGTH], Counter(kind for kind, *_ in planted)
        found = None
        if own[-1] - own[0] < LENGTH and sizes[own].median() >= sizes.quantile(0.4):
            past = events[events.window.isin(windows[place - HISTORY : place])]
            stage = Stage(past, events[events.window.isin(own)], (own + 0.5) * seconds, rng)
            in_turn = sorted(FAULTS, key=lambda fault: tried[fault.__name__])
            found = next(((fault.__name__, *result) for fault in in_turn if (result := fault(stage))), None)
        if found:
            planted.append((found[0], own[0] * seconds, (own[-1] + 1) * seconds, found[2]))
            parts.append(found[1])
            taken.extend(own)
        place += APART if found else 4
    return pd.concat([events[~events.window.isin(taken)], *parts]), planted
