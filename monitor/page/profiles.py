"""What is known of single vertices, and the search that finds them."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgetide.core.graph.arrays import Floats, largest
from edgetide.core.graph.edges import degrees, nodes_per_vertex
from edgetide.core.graph.transition import CHANNELS
from edgetide.core.paper.communities import UNPLACED
from edgetide.monitor.history.entries import IncidentEntry
from edgetide.monitor.history.timeline import iso
from edgetide.monitor.network import Network
from edgetide.monitor.page.partners import PartnerFinder, Partners
from edgetide.monitor.state.monitored import MonitoredNetwork

MOST_MATCHES = 50
SERIES = ("seen", "expected", "low", "high")


@dataclass(frozen=True)
class Match:
    network: str
    id: str
    name: str | None


@dataclass(frozen=True)
class Side:
    """A vertex in one role. In a directed network it is a sender and a receiver, and otherwise it has no role."""

    role: str | None
    community: str | None
    windows: dict[str, dict[str, list[float | None]]]  # by channel, each of the SERIES
    partners: Partners


@dataclass(frozen=True)
class Involvement:
    incident: str
    window_start: str
    summary: str
    severity: str
    is_open: bool


@dataclass(frozen=True)
class Profile:
    network: str
    id: str
    name: str | None
    start: list[float]  # of the windows that the series have, in seconds since the epoch
    sides: list[Side]  # none if an incident named the vertex, but it has been forgotten since
    incidents: list[Involvement]  # newest first
    muted_until: str | None


def search(networks: Iterable[MonitoredNetwork], text: str) -> list[Match]:
    """Return the vertices whose id or name holds a text, up to MOST_MATCHES of each network."""
    text, found = text.strip(), []
    for network in (each.network for each in networks):
        ids, names = network.facts.ids, network.settings.name_of
        named = pa.array([key for key, name in names.items() if text.casefold() in name.casefold()], pa.string())
        hits = ids.filter(pc.or_(pc.match_substring(ids, text, ignore_case=True), pc.is_in(ids, named)))
        shortest = hits.take(largest(-pc.binary_length(hits).to_numpy().astype(float), MOST_MATCHES))
        found += [Match(network.name, key, names.get(key)) for key in shortest.to_pylist()]
    return found


def best_matches(found: list[Match], text: str) -> list[Match]:
    """Exact matches come alone, and otherwise the shortest first."""
    exact = [each for each in found if each.id == text.strip()]
    return sorted(exact or found, key=lambda each: (len(each.id), each.id, each.network))[:MOST_MATCHES]


def profiles(monitored: MonitoredNetwork, ids: Sequence[str], listed: int) -> Iterator[Profile]:
    """Yield the profile of each of these vertices that is known or was named, with `listed` partners of each kind.

    No window may be judged meanwhile.
    """
    network, known = monitored.network, monitored.network.facts
    roles, by_vertex = (
        nodes_per_vertex(network.settings.directed),
        _involvements(monitored.incident_history.by_incident.values()),
    )
    numbers = pc.index_in(pa.array(ids, pa.string()), known.ids).to_pylist()
    wanted = np.zeros(len(known.ids), bool)
    wanted[[number for number in numbers if number is not None]] = True
    finder = PartnerFinder(network, np.repeat(wanted, roles), listed)
    start = [network.calendar.start(each.index) for each in known.traces.windows]
    for key, number in zip(ids, numbers, strict=True):
        if number is None and key not in by_vertex:
            continue
        nodes = () if number is None else range(roles * number, roles * number + roles)
        ends = [each.end for each in network.controls.mutes if each.end > time.time() and each.covers([key])]
        yield Profile(
            network=network.name,
            id=key,
            name=network.settings.name_of.get(key),
            start=start,
            sides=[_side(network, node, finder) for node in nodes],
            incidents=by_vertex.get(key, []),
            muted_until=iso(max(ends)) if ends else None,
        )


def most_wanted(monitored: MonitoredNetwork, count: int) -> list[str]:
    """Return the vertices that incidents named, the worst incident's first, and then the busiest others."""
    known, roles = monitored.network.facts, nodes_per_vertex(monitored.network.settings.directed)
    busy = degrees(known.pairs.keys, known.size, known.pairs.counts).reshape(-1, roles).sum(axis=1)
    entries = sorted(monitored.incident_history.by_incident.values(), key=lambda each: each.badness, reverse=True)
    named = (
        vertex.id for rank in range(20) for entry in entries for vertex in entry.strongest.vertices[rank : rank + 1]
    )
    return list(dict.fromkeys([*named, *known.ids.take(largest(busy, count)).to_pylist()]))[:count]


def _side(network: Network, node: int, finder: PartnerFinder) -> Side:
    (labels, names), trace = network.facts.communities(), network.facts.traces.of(node)
    return Side(
        role=network.facts.directory.role(node),
        community=None if labels[node] == UNPLACED else names[labels[node]],
        windows={
            channel: dict(zip(SERIES, map(_short, rows), strict=True))
            for channel, rows in zip(CHANNELS, trace, strict=True)
        },
        partners=finder.of(node),
    )


def _short(values: Floats) -> list[float | None]:
    return [
        None if math.isnan(x) else round(x) if x >= 10 or x % 1 == 0 else float(f"{x:.2g}") for x in values.tolist()
    ]


def _involvements(entries: Iterable[IncidentEntry]) -> dict[str, list[Involvement]]:
    found: dict[str, list[Involvement]] = {}
    for entry in list(entries)[::-1]:
        own = Involvement(
            entry.id, entry.page.window_start, entry.strongest.summary, entry.severity, not entry.resolution
        )
        named = {vertex.id for vertex in (*entry.page.vertices, *entry.strongest.vertices, *entry.latest.vertices)}
        for key in named.union(*entry.causes):
            found.setdefault(key, []).append(own)
    return found
