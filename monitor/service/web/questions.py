"""The pages and routes that answer from the archive. Workers share it, so none of these is relayed."""

import datetime
import math
import re
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar
from zoneinfo import ZoneInfo

from flask import Blueprint, Response, abort, current_app, g, request
from werkzeug.exceptions import HTTPException

from edgetide.connectors.durations import Duration, parse_moment, parse_range
from edgetide.core.errors import UsageError
from edgetide.monitor.archive.layout import description_in, folder_of
from edgetide.monitor.archive.reading import Archive
from edgetide.monitor.page.view import View, network_view
from edgetide.monitor.service.asking import Answers, Form, Question, Topic
from edgetide.monitor.service.main_loop_calls import Unavailable
from edgetide.monitor.service.web.context import as_json, worker
from edgetide.monitor.service.web.frame import page, root
from edgetide.monitor.service.web.networks import standings

T = TypeVar("T")
RANGE = ("last", "until", "during")
PARAMETERS = {
    "partners": ("vertex", *RANGE, "event_length"),
    "explain": ("vertex", "at"),
    "digest": RANGE,
    "groups": (*RANGE, "group"),
}
LAST = {"partners": "2d", "digest": "1d", "groups": "1d"}  # unless a range is given
PAGE_SECONDS, API_SECONDS, RETRY_SECONDS = 1, 20, 2
NO_ARCHIVE = (
    "this is answered from an archive of past windows, and the monitor keeps none. Restart it with --archive DIR. "
    "To fill that with older events first, run: edgetide replay FILE --archive DIR"
)
NO_WINDOW = "the archive has no window of this network yet. If some have closed, give all workers the same --archive"
TOPIC = f"<any({', '.join(PARAMETERS)}):topic>"
routes = Blueprint("questions", __name__)


@routes.get(f"/api/v1/{TOPIC}")
def record(topic: Topic, vertex: str | None = None, form: Form = "json") -> Response:
    """An answer that is not ready is a 503, so that no script takes it for an empty list."""
    archive = _archive_of(_network_name())
    if (body := _answer(archive, _question(topic, archive, vertex, form), API_SECONDS)) is None:
        reply = as_json({"error": "the answer is still being worked out. Send the same request again"}, 503)
        reply.headers["Retry-After"] = str(RETRY_SECONDS)
        return reply
    return Response(body, mimetype="text/csv" if form == "csv" else "application/json")


@routes.get("/api/v1/partners.csv")
def partners_csv() -> Response:
    return record("partners", form="csv")


@routes.get(f"/{TOPIC}")
def question_page(topic: Topic, vertex: str | None = None) -> Response:
    """Show the form at once, with the answer if that is ready. Otherwise questions.js asks again until it is.

    The regular refresh of a page renews only its status line, so a page that is left open costs no more answers.
    """
    view, archive, question, body, problem, status = View(), None, None, None, None, 200
    try:
        view = _view_of(_network_name())
        archive = _archive_of(view.name)
        view = replace(view, settings=archive.settings)
        if "refresh" not in request.args and (_vertex(vertex) or "vertex" not in PARAMETERS[topic]):
            question = _question(topic, archive, vertex, "html")
            body = _answer(archive, question, PAGE_SECONDS)
    except HTTPException as error:
        problem, status = error.description, error.code or 500
    except (UsageError, Unavailable) as error:
        problem, status = str(error), 400 if isinstance(error, UsageError) else 503
    moment = question.until if question and "during" not in request.args else None
    reply = page(
        "question.html",
        view,
        topic=topic,
        has_archive=archive is not None,
        given={"last": LAST.get(topic)} | _given() | {"vertex": _vertex(vertex)},
        moment=moment and datetime.datetime.fromtimestamp(moment // 1, view.settings.zone).replace(tzinfo=None),
        is_waiting=bool(question and body is None and not problem),
        answer=(body or b"").decode(),
        problem=problem,
    )
    reply.status_code = status
    return reply


def _network_name() -> str:
    """Among several networks none is guessed, since an empty list from the wrong one would look like an answer."""
    g.has_asked_all = True
    if name := request.args.get("network"):
        return name
    if len(names := sorted(each.network for each in standings())) > 1:
        raise UsageError(f"there are {len(names):,} networks. Name one, as in ?network={names[0]}")
    return names[0] if names else worker().settings.output.network


def _view_of(name: str) -> View:
    held = worker().holdings.networks.get(name)
    return network_view(held) if held else View(name=name, settings=worker().settings.detection)


def _archive_of(name: str) -> Archive:
    if (directory := worker().settings.archiving.archive) is None:
        abort(404, NO_ARCHIVE)
    if description_in(folder := folder_of(directory, name)) is None:
        if not (held := [each.network for each in standings()]):  # as at the start, or while the group rebalances
            abort(503, "the monitor holds no network yet. Try again")
        abort(404, NO_WINDOW if name in held else "the archive has no such network")
    return Archive.at(folder)


def _given() -> dict[str, str]:
    """Return the request's parameters. A form also sends the fields that were left empty."""
    return {name: text for name, text in request.args.items() if text}


def _vertex(named_by_route: str | None) -> str:
    return named_by_route or request.args.get("vertex", "")


def _question(topic: Topic, archive: Archive, vertex: str | None, form: Form) -> Question:
    given, zone, own = _given(), archive.settings.zone, PARAMETERS[topic]
    if unknown := given.keys() - {"network", *own, *(["id", "q"] if vertex else [])}:
        raise UsageError(f"{min(unknown)}: {topic} has no such parameter. It takes network, {', '.join(own)}")
    if "vertex" in own and not _vertex(vertex):
        raise UsageError("vertex: this is needed, as in ?vertex=10.0.0.7")
    if "during" in given and given.keys() & {"last", "until"}:
        raise UsageError("during: this is a whole range, so leave out last and until")

    def read(name: str, parse: Callable[[str], T], default: T) -> T:
        try:
            return parse(given[name]) if name in given else default
        except ValueError as error:
            raise UsageError(f"{name}: {error}") from None

    end = archive.period[1]
    until: float | None = read("at" if "at" in own else "until", lambda text: _moment(text, zone, end), None)
    last: float | None = read("last", _length, _length(LAST[topic]) if topic in LAST else None)
    if during := read("during", lambda text: parse_range(text, zone), None):
        until = during[1] if during[1] < math.inf else max(end, during[0])
        last = until - during[0] if during[0] > -math.inf else None
    return Question(
        topic=topic,
        folder=str(archive.folder),
        form=form,
        root=root() if form == "html" else "",
        vertex=_vertex(vertex),
        group=given.get("group"),
        until=until,
        last=last,
        event_seconds=read("event_length", _length, None),
    )


def _moment(text: str, zone: ZoneInfo, end: float) -> float:
    """A time of day, such as 14:05, is the last such time before the archive's end."""
    if not re.fullmatch(r"\d?\d:\d\d", text):
        return parse_moment(text, zone)
    day = datetime.datetime.fromtimestamp(end, zone).date()
    moment = datetime.datetime.combine(day, datetime.time.fromisoformat(text.zfill(5)), zone)
    return (moment - datetime.timedelta(days=moment.timestamp() >= end)).timestamp()


def _length(text: str) -> float:
    if not 0 < (seconds := Duration.parse(text).seconds) <= Duration.parse("50y").seconds:
        raise ValueError("write a length of time that is above zero and at most 50y")
    return seconds


def _answer(archive: Archive, question: Question, wait: float) -> bytes | None:
    answers: Answers = current_app.config["ANSWERS"]
    if (answer := answers.ask(question, archive.period[1], wait)) and answer.error:
        abort(400 if answer.is_refusal else 500, answer.error)
    return answer.body if answer else None
