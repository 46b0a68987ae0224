"""The routes of the pages and of the parts that they load. A link to what no worker holds gets a page that says so."""

import time
from dataclasses import replace

from flask import Blueprint, Response, request

from edgetide.monitor.page import chart_data, graphs
from edgetide.monitor.page.render import script
from edgetide.monitor.page.view import View, network_view
from edgetide.monitor.service.web.api import matches, profile_of
from edgetide.monitor.service.web.context import as_json, not_found, read_between_windows, worker
from edgetide.monitor.service.web.frame import cached_page, narrowed, page
from edgetide.monitor.service.web.networks import holder_of, searched_networks, standings, version_of, wanted_network
from edgetide.monitor.service.web.questions import question_page
from edgetide.monitor.service.web.replies import cache, cached
from edgetide.monitor.state.monitored import MonitoredNetwork

GRAPH_WAIT = 5  # seconds; a busy monitor's page does without the graph
GRAPH_AGE = 60  # seconds for which the graph of the usual is kept, since it changes slowly
LISTED_PARTNERS = 500  # of each kind, on a vertex's page
routes = Blueprint("pages", __name__)


@routes.get("/")
def front() -> Response:
    if len(standings()) > 1 and "network" not in request.args:
        return cached_page(lambda: page("networks.html", View()))
    monitored, is_any_wanted = wanted_network(), request.args.get("network") or standings()
    return _network_page(monitored, None, found=bool(monitored) or not is_any_wanted)


@routes.get("/incidents/<key>")
def incident(key: str) -> Response:
    monitored = holder_of(key, worker())
    return _network_page(monitored or wanted_network(), key, found=bool(monitored))


@routes.get("/parts/<name>.js")
def scripts(name: str) -> Response:
    """The name changes with the content, so a browser need never ask again."""
    if name != script().name:
        not_found("script")
    reply = cached((), lambda: Response(script().text, mimetype="text/javascript"))
    reply.headers["Cache-Control"] = "private, max-age=31536000, immutable"
    return reply


@routes.get("/parts/graph")
def graph() -> Response:
    monitored = wanted_network() or not_found("network")
    network, history = monitored.network, monitored.incident_history
    version = time.time() // GRAPH_AGE, network.facts.warmup == 1, [each.id for each in history.open]

    def usual() -> graphs.NetworkGraphs:
        copied = read_between_windows(lambda: graphs.Usual.of(network), GRAPH_WAIT)
        return graphs.of_network(copied, list(history.by_incident.values()))

    def reply() -> Response:
        view = replace(network_view(monitored), graphs=cache().get(("graph", network.name), version, usual))
        return as_json(chart_data.of_graphs(narrowed(view), with_open=True))

    return cached((version, history.by_incident, worker().settings), reply)


@routes.get("/parts/unusual")
def unusual() -> Response:
    monitored = wanted_network() or not_found("network")
    version = version_of(monitored), worker().settings
    return cached(version, lambda: as_json(chart_data.of_unusual(narrowed(network_view(monitored)))))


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
    return cached_page(lambda: _vertex_page(key), *searched_networks())


def _vertex_page(key: str) -> Response:
    profile = profile_of(key, LISTED_PARTNERS)
    if profile is None or (monitored := worker().holdings.networks.get(profile.network)) is None:
        return page("search.html", View(), found=False, matches=[], query=key)
    return page("vertex.html", network_view(monitored), profile=profile)


def _network_page(monitored: MonitoredNetwork | None, key: str | None, found: bool) -> Response:
    """The page has the details of one incident. A tab asks for another's with `?incident=`."""

    def make() -> Response:
        view = replace(network_view(monitored) if monitored else View(), selected=request.args.get("incident") or key)
        return page("network.html", view, found, has_all_notes=request.args.get("notes") == "all")

    return cached_page(make, monitored)
