"""The routes of the pages. A link to something that no worker holds gets a page that says so."""

import contextlib
from dataclasses import replace

from flask import Blueprint, Response, request

from edgetide.monitor.page.view import View, graphs_of, network_view
from edgetide.monitor.service.main_loop_calls import Unavailable
from edgetide.monitor.service.web.api import matches, profile_of
from edgetide.monitor.service.web.context import worker
from edgetide.monitor.service.web.frame import page
from edgetide.monitor.service.web.networks import holder_of, standings, wanted_network
from edgetide.monitor.service.web.questions import question_page
from edgetide.monitor.state.monitored import MonitoredNetwork

GRAPH_SECONDS = 2  # a busy monitor shows its page without the graph
routes = Blueprint("pages", __name__)


@routes.get("/")
def front() -> Response:
    if len(standings()) > 1 and "network" not in request.args:
        return page("networks.html", View())
    monitored, is_any_wanted = wanted_network(), request.args.get("network") or standings()
    return page("network.html", _with_graphs(monitored), found=bool(monitored) or not is_any_wanted)


@routes.get("/incidents/<key>")
def incident(key: str) -> Response:
    monitored = holder_of(key, worker())
    view = _with_graphs(monitored) if monitored else network_view(other) if (other := wanted_network()) else View()
    return page("network.html", replace(view, selected=key), found=bool(monitored))


@routes.get("/vertices")
def search() -> Response:
    """Show the vertex that `?id=` names, or the only one that `?q=` finds, or else a list.

    With nothing to look for, the list is of the most unusual.
    """
    if "id" in request.args:
        return vertex(request.args["id"])
    if not request.args.get("q", "").strip():
        monitored, is_any_wanted = wanted_network(), request.args.get("network") or standings()
        view = network_view(monitored) if monitored else View()
        return page("unusual.html", view, found=bool(monitored) or not is_any_wanted)
    found, monitored = matches(), wanted_network() if "network" in request.args else None
    if len(found) == 1:
        return vertex(found[0].id)
    view, is_here = network_view(monitored) if monitored else View(), bool(monitored or not request.args.get("network"))
    return page("search.html", view, found=is_here, matches=found, query=request.args.get("q", ""))


@routes.get("/vertices/<text:key>")
def vertex(key: str) -> Response:
    if "at" in request.args:
        return question_page("explain", key)
    profile = profile_of(key)
    if profile is None or (monitored := worker().holdings.networks.get(profile.network)) is None:
        return page("search.html", View(), found=False, matches=[], query=key)
    return page("vertex.html", network_view(monitored), profile=profile)


def _with_graphs(monitored: MonitoredNetwork | None) -> View:
    if monitored is None:
        return View()
    view = network_view(monitored)
    with contextlib.suppress(Unavailable):
        return replace(view, graphs=worker().calls.ask(lambda: graphs_of(monitored), seconds=GRAPH_SECONDS))
    return view
