"""Gives a page what a live monitor adds: the state of the group's networks, and the way to the other pages."""

from collections.abc import Callable
from dataclasses import replace

from flask import Response, g, request

from edgetide.monitor.page.render import render
from edgetide.monitor.page.view import Live, View, with_rules
from edgetide.monitor.service.web.context import worker
from edgetide.monitor.service.web.networks import standings, version_of
from edgetide.monitor.service.web.peers import describe_unreached
from edgetide.monitor.service.web.replies import cached
from edgetide.monitor.state.monitored import MonitoredNetwork


def root() -> str:
    """Return the link to the front page. It is relative, so that pages work under any prefix that a proxy gives."""
    depth: int = request.environ["REQUEST_URI"].partition("?")[0].count("/") - 1
    return "../" * depth or "./"


def page(template: str, view: View, found: bool = True, **more: object) -> Response:
    view = replace(narrowed(view), live=_live(found))
    return Response(render(view, template, **more), 200 if found else 404, mimetype="text/html")


def cached_page(make: Callable[[], Response], *shown: MonitoredNetwork | None) -> Response:
    """Make a page only if its frame or a network that it shows has changed since it was last asked for."""
    return cached((_live(found=True), worker().settings, version_of(*shown)), make)


def narrowed(view: View) -> View:
    return with_rules(view, worker().settings.ruling.rules, request.args.get("label") or None)


def _live(found: bool) -> Live:
    service = worker()
    return Live(
        phase=service.phase,
        root=root(),
        networks=standings(),
        unreached=describe_unreached(g.unreached) if g.get("unreached") else None,
        is_keyed=service.holdings.group.is_keyed,
        can_write=service.site.password is not None,
        missing=not found,
        is_refresh="refresh" in request.args,
    )
