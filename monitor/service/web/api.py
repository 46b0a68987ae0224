"""The routes of the JSON API that read."""

import math
from typing import Any

from flask import Blueprint, Response, abort, request

from edgetide.monitor.page.chart_data import timeline_columns
from edgetide.monitor.page.partners import LISTED
from edgetide.monitor.page.profiles import Match, Profile, best_matches, profiles, search
from edgetide.monitor.page.spreadsheets import as_csv
from edgetide.monitor.service.web import peers, questions
from edgetide.monitor.service.web.context import as_json, not_found, read_between_windows, worker
from edgetide.monitor.service.web.networks import (
    from_other_workers,
    holder_of,
    searched_networks,
    standings,
    version_of,
    wanted_network,
)
from edgetide.monitor.service.web.replies import cached

routes = Blueprint("api", __name__, url_prefix="/api/v1")


@routes.get("/status")
def status() -> Response:
    latest = {name: each.timeline.latest for name, each in worker().holdings.networks.items()}
    for share in peers.collect_shares(dict[str, Any], "/api/v1/status"):
        latest |= share["networks"]
    return as_json({"status": worker().phase, "networks": latest})


@routes.get("/networks")
def networks() -> Response:
    return as_json(standings())


@routes.get("/windows")
def windows() -> Response:
    timeline, after = (wanted_network() or not_found("network")).timeline, request.args.get("after", type=float)
    if after is None and "after" in request.args:
        abort(400, "after: give the `start` of a window, in seconds since the epoch")
    return cached(
        (timeline.latest,), lambda: as_json(timeline_columns(timeline, -math.inf if after is None else after))
    )


@routes.get("/incidents")
def incidents() -> Response:
    entries, label = (wanted_network() or not_found("network")).incident_history.by_incident, request.args.get("label")
    return cached(
        (entries,), lambda: as_json([each.as_dict() for each in reversed(entries.values()) if each.has_label(label)])
    )


@routes.get("/incidents/<key>")
def incident(key: str) -> Response:
    return as_json((holder_of(key, worker()) or not_found("incident")).incident_history.by_incident[key].as_dict())


@routes.get("/incidents/<key>/evidence.csv")
def evidence(key: str) -> Response:
    entry = (holder_of(key, worker()) or not_found("incident")).incident_history.by_incident[key]
    return Response(as_csv(entry.evidence), mimetype="text/csv")


@routes.get("/unusual")
def unusual() -> Response:
    return as_json((wanted_network() or not_found("network")).timeline.unusual.latest)


@routes.get("/vertices")
def vertices() -> Response:
    return as_json(matches())


@routes.get("/vertices/<text:key>")
def vertex(key: str) -> Response:
    if "at" in request.args:
        return questions.record("explain", key)
    return cached(version_of(*searched_networks()), lambda: as_json(profile_of(key) or not_found("vertex")))


def matches() -> list[Match]:
    text = request.args.get("q", "")
    return best_matches([*search(searched_networks(), text), *from_other_workers(Match, "/api/v1/vertices")], text)


def profile_of(key: str, listed: int = LISTED) -> Profile | None:
    """Return a vertex's profile in the first of the networks asked about that knows it."""
    if not (networks := searched_networks()):
        return None
    return read_between_windows(
        lambda: next(
            (found for each in networks for found in profiles(each, [each.network.facts.as_known(key)], listed)),
            None,
        )
    )
