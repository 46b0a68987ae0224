"""Shares the causes of an anomalous window among the open incidents, and leaves the rest for a new one."""

from dataclasses import replace

from edgetide.monitor.alerts.blame.attribution import Attribution
from edgetide.monitor.alerts.incidents.incident import LEAST_CALM, Incident

MAX_OPEN = 10  # incidents; further causes join an open one, so that a storm does not flood the pager


def share(found: Attribution, incidents: list[Incident], roles: int) -> list[tuple[Incident | None, Attribution]]:
    """Give each culprit to the incident that named it or its partner, and the rest to a wide or a new one.

    An owner of None stands for a new incident.
    """
    if not incidents:
        return [(None, found)]
    owners = _in_wide(found, incidents) | _begun_together(found, incidents) | _named_before(found, incidents, roles)
    new = {node for node, cause in found.culprits.items() if node not in owners and cause.decisive}
    widest = next((incident for incident in incidents if incident.is_wide), None)
    opens = (bool(new) or (widest is None and found.is_broad)) and len(incidents) < MAX_OPEN
    named = next((owners[node] for node in found.culprits if node in owners), incidents[-1])
    rest = widest or (None if opens else named)
    shares = []
    for owner in (None, *incidents):
        culprits = {
            node: cause
            for node, cause in found.culprits.items()
            if (None if opens and node in new else owners.get(node, rest)) is owner
        }
        own = replace(found, culprits=culprits, broad=found.broad if owner is rest else [])
        if own.culprits or own.broad:
            shares.append((owner, own))
    return shares if len(shares) == 1 else [(owner, own.on_its_own()) for owner, own in shares]


def _named_before(found: Attribution, incidents: list[Incident], roles: int) -> dict[int, Incident]:
    by_vertex = {node // roles: incident for incident in incidents if not incident.is_wide for node in incident.nodes}
    return {
        node: by_vertex[end // roles]
        for node, cause in found.culprits.items()
        for end in (*cause.measured, node)
        if end // roles in by_vertex
    }


def _in_wide(found: Attribution, incidents: list[Incident]) -> dict[int, Incident]:
    culprits = found.culprits.items()
    return {node: each for each in reversed(incidents) for node, cause in culprits if each.accounts_for(node, cause)}


def _begun_together(found: Attribution, incidents: list[Incident]) -> dict[int, Incident]:
    """Match each node that keeps meeting strangers to an incident of the same kind that began at about that time.

    The members of a new ring pass the threshold one after another, and are one incident.
    """
    return {
        node: incident
        for node, cause in found.culprits.items()
        for incident in incidents
        if cause.symptom.by_partner and cause.symptom.check.name in incident.checks
        if cause.since is not None and incident.began is not None and abs(cause.since - incident.began) <= LEAST_CALM
    }
