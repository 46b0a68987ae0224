"""The contact lists of the SocioPatterns project: a time and two people on each line."""

from edgetide.connectors.events.formats.description import Format

SOCIOPATTERNS = Format(
    name="sociopatterns",
    title="contact list",
    time=("t",),
    src=("i",),
    dst=("j",),
    traffic=False,
    headerless=("t", "i", "j"),
)
