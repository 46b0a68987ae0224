"""The routes of the JSON API that mute, mark an incident, start maintenance, take notes and remove a network."""

import secrets
from collections.abc import Callable
from typing import Any

import msgspec
from flask import Blueprint, Response, abort, g, request

from edgetide.core.errors import UsageError
from edgetide.monitor.history.timeline import iso
from edgetide.monitor.rules.controls import Period
from edgetide.monitor.service import actions
from edgetide.monitor.service.actions import Kind, Mark, Noted
from edgetide.monitor.service.logs import log
from edgetide.monitor.service.main_loop_calls import Unavailable
from edgetide.monitor.service.web import peers
from edgetide.monitor.service.web.context import as_json, not_found, worker
from edgetide.monitor.service.web.networks import from_other_workers, holder_of, searched_networks
from edgetide.monitor.state.monitored import MonitoredNetwork

KINDS = "/<any(mutes, maintenance, notes):kind>"
UNMATCHED = "This is in force, but it matches no known vertex. Check the id, or end it on the network's page."
LOGGED = {  # what the log calls the start and the end of each kind
    "mutes": ("muted", "unmuted"),
    "maintenance": ("maintenance_started", "maintenance_ended"),
    "notes": ("note_added", "note_deleted"),
}
# Changes some networks on the main loop, and returns the answer, whose `networks` lists those that it changed.
Work = Callable[[list[MonitoredNetwork]], dict[str, Any]]
routes = Blueprint("actions", __name__, url_prefix="/api/v1")


@routes.get(KINDS)
def in_force(kind: Kind) -> Response:
    found = ((each, period) for each in searched_networks() for period in actions.in_force(kind, each))
    own = [_shown(period) | {"network": each.network.name} for each, period in found]
    return as_json(own + from_other_workers(dict[str, str], request.path))


@routes.post(KINDS)
def begin(kind: Kind) -> Response:
    asked = actions.REQUESTS[kind].model_validate_json(request.get_data())
    key, hide_ids = request.headers.get(peers.SHARE) or secrets.token_hex(6), worker().site.settings.hide_ids

    incident = asked.incident if isinstance(asked, actions.MuteRequest) else None

    def work(networks: list[MonitoredNetwork]) -> dict[str, Any]:
        networks = [each for each in networks if not incident or incident in each.incident_history.by_incident]
        if not networks:
            return {"networks": []}
        period = actions.begin(kind, asked, networks, key)
        vertex: dict[str, Any] = {"vertex": period.vertex} if period.vertex and not hide_ids else {}
        log(LOGGED[kind][0], id=key, until=iso(period.end), **vertex)
        return _shown(period) | {"networks": [each.network.name for each in networks]}

    return _on_networks(asked.network, work, key, what="incident" if incident else "network")


@routes.delete(f"{KINDS}/<key>")
def end(kind: Kind, key: str) -> Response:
    def work(networks: list[MonitoredNetwork]) -> dict[str, Any]:
        if ended := [each.network.name for each in networks if actions.end(kind, key, [each])]:
            log(LOGGED[kind][1], id=key)
        return {"id": key, "networks": ended}

    return _on_networks(None, work, "", what="mute, maintenance period or note")


@routes.delete("/networks/<text:name>")
def remove_network(name: str) -> Response:
    service = worker()
    if not service.holdings.group.is_keyed:
        abort(400, "only a monitor with --keyed has networks to remove")

    def work(_: list[MonitoredNetwork]) -> dict[str, Any]:
        service.holdings.to_remove.add(name)
        log("network_removed", network=name)
        return {"networks": [name]}

    return _on_networks(name, work, "", what="network")


@routes.route("/incidents/<key>/<any(acknowledged, expected, false_alarm):mark>", methods=["POST", "DELETE"])
def mark_incident(key: str, mark: Mark) -> Response:
    asked = Noted.model_validate_json(request.get_data() or b"{}") if request.method == "POST" else None
    service = worker()
    if not holder_of(key, service):
        not_found("incident")
    entry = service.calls.ask(
        lambda: actions.mark(holder_of(key, service) or not_found("incident"), key, mark, asked), writes=True
    )
    log(f"incident_{mark}" if asked else f"incident_{mark}_undone", incident=key)
    return as_json(entry.as_dict())


def _on_networks(name: str | None, work: Work, key: str, what: str) -> Response:
    """Do some work on the named network, or else on all networks of all workers, which are given the same `key`.

    The status is 207 if it was done on some of them, and the answer's `unreached` then says which may be left.
    """
    name = name or request.args.get("network")
    if name or peers.wants_only_share():
        return as_json(_own_share(name, work) or not_found(what))
    g.has_asked_all = True  # so a 404 is final, and is not relayed
    group, answers = worker().holdings.group, peers.ask_all(share=key)
    try:
        own, failures = _own_share(None, work), []
    except (Unavailable, UsageError) as error:
        if not group.peers:
            raise
        own, failures = None, [peers.Unreached(list(group.held), None, str(error))]
    others = list(answers)
    done = [*([own] if own else []), *(msgspec.json.decode(each.body) for each in others if each.status == 200)]
    unreached = [*failures, *peers.find_unreached(others, own=group.held)]
    if not done and (unreached or not (worker().holdings.networks or group.peers)):
        abort(503, peers.describe_unreached(unreached) if unreached else "the monitor holds no network yet. Try again")
    if not done:
        not_found(what)
    changed = sorted(network for each in done for network in each["networks"])
    answer = min(done, key=lambda each: "warning" in each)  # a mute is in order if any worker knows its vertex
    return as_json(answer | {"networks": changed, "unreached": unreached}, 207 if unreached else 200)


def _own_share(name: str | None, work: Work) -> dict[str, Any] | None:
    """Have the main loop do the work on the networks that it then holds. Returns None if that changed none."""
    service = worker()

    def held() -> list[MonitoredNetwork]:
        return [each for key, each in service.holdings.networks.items() if not name or key == name]

    done = service.calls.ask(lambda: work(held()) if held() else None, writes=True) if held() else None
    return done if done and done["networks"] else None


def _shown(period: Period) -> dict[str, str]:
    about = {name: text for name, text in (("vertex", period.vertex), ("incident", period.incident)) if text}
    start, warning = iso(period.start), {"warning": UNMATCHED} if period.is_unmatched else {}
    times = {"start": start, "until": iso(period.end)} if period.end > period.start else {"time": start}
    return {"id": period.id, **about, **times, "note": period.note, **warning}
