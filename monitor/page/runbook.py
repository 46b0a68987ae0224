"""The runbook that a live monitor serves. It names no vertex, so it needs no password."""

import re
from functools import cache
from importlib.resources import files

from markdown_it import MarkdownIt
from markupsafe import Markup

from edgetide.monitor.page.render import render
from edgetide.monitor.page.view import View


def as_markdown() -> str:
    return (files(__package__) / "runbook.md").read_text("utf-8")


@cache
def as_html() -> str:
    """A link can lead to the section of an alert, as in `/runbook#EdgetideNoData`."""
    body = MarkdownIt("js-default").render(as_markdown())
    return render(View(), "runbook.html", body=Markup(re.sub(r"<h2>(\w+)</h2>", r'<h2 id="\1">\1</h2>', body)))
