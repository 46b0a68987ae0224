"""Puts a cause into one sentence that an operator can picture."""

from edgetide.monitor.alerts.blame.causes import Cause
from edgetide.monitor.normal.model import Expectation
from edgetide.monitor.stream.vertices import Directory


def plain_number(value: float) -> str:
    """Write a number with the digits that matter.

    >>> plain_number(41.0), plain_number(4.83), plain_number(0.0213), plain_number(12345.6)
    ('41', '4.8', '0.021', '12,346')
    """
    return f"{value:,.0f}" if value >= 9.95 else f"{value:.2g}" if value >= 0.001 else "0"


def sentence(cause: Cause, culprits: list[int], expected: Expectation, directory: Directory) -> str:
    """Return the sentence for an alert's leading cause, with the number of other vertices that the alert names."""
    names, template = expected.partition.names, cause.symptom.sentence
    measured = tuple(cause.reading.subjects[cause.row].tolist())  # a pair, even where only one of its ends is blamed
    who, exchanged = _who(cause, measured, names, directory)
    if cause.observed == 1 and "{observed} new edges" in template:
        template = template.replace("new edges", "new edge")
    if who.endswith("as receiver,"):
        template = template.replace("formed", "gained").replace("forming", "gaining").replace("edges to", "edges from")
    moved = cause.reading.targets is not None
    text = template.format(
        who=who,
        exchanged=exchanged,
        observed="only " * (0 < cause.observed < cause.expected) + plain_number(cause.observed),
        usual=f"about {plain_number(cause.expected)} is usual" if cause.expected >= 0.001 else "none is usual",
        where="within it" if len(set(measured)) == 1 else "between them",
        home=names[expected.axes.of_node[measured[0]]] if moved else "",
        target=names[cause.reading.targets[cause.row]] if cause.reading.targets is not None else "",
    )
    if cause.names_nodes and not {directory.id(cause.subjects[0])} & set(map(directory.id, measured)):
        text += f"; this traces back to {directory.shown(cause.subjects[0])}"
    told = {directory.id(node) for node in (*measured, *cause.subjects)} if cause.names_nodes else set()
    others, more = len(set(map(directory.id, culprits)) - told), "more " * cause.names_nodes
    return f"{text} ({others} {more}{'vertex' if others == 1 else 'vertices'} named)" if others else text


def _who(cause: Cause, measured: tuple[int, ...], names: list[str], directory: Directory) -> tuple[str, str]:
    """Return the subject of the sentence and, for a pair, its verb. With direction, the verb names the receiver."""
    if cause.symptom.community:
        groups = [names[label] for label in dict.fromkeys(measured)]
        return f"Group{'s' * (len(groups) > 1)} {' and '.join(groups)}", ""
    if not measured:
        return "The network", ""
    if len(measured) == 1:
        role = directory.role(measured[0])
        return directory.shown(measured[0]) + (f", as {role}," if role else ""), ""
    if not directory.directed:
        return " and ".join(map(directory.shown, measured)), "exchanged"
    sender, receiver = sorted(measured, key=lambda node: node % 2)
    return directory.shown(sender), f"sent {directory.shown(receiver)}"
