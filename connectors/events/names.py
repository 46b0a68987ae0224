"""Reads hints from the name of a column, such as that it holds ports or that its times are in UTC."""

import re

# The patterns are matched against a name in lower case, with a space between its words. The best comes first.
TYPE_NOUNS = (
    (re.compile(r"\b((dst|dest|destination|server|target|remote|d) ?)?port$|\b(resp p|dpt|dp)$"), "port"),
    (re.compile(r"\b(operation|op|rpc|span)( ?name)?$"), "operation"),
    (re.compile(r"\b(route|endpoint)$"), "route"),
    (re.compile(r"\bmethod$"), "method"),
    (re.compile(r"\b(protocol|proto|pr)$"), "protocol"),
)


def words(name: str) -> str:
    """
    >>> words("flow.bytes_toServer")
    'flow bytes to server'
    """
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()


def says_utc(column: str) -> bool:
    """
    >>> [says_utc(name) for name in ("Time [UTC]", "StartUTC", "date_gmt", "Time (UTC+2)", "outcome", "mgmt")]
    [True, True, True, False, False, False]
    """
    is_offset = re.search(r"(?i)(utc|gmt) ?[-+\u2212] ?[0:]*[1-9]", column)
    return bool(re.search(r"\b(time|timestamp|date)?(utc|gmt)(time|date)?\b", words(column))) and not is_offset


def type_noun(column: str) -> str:
    """
    >>> [type_noun(name) for name in ("id.resp_p", "dstport", "spanName", "transport")]
    ['port', 'port', 'operation', 'type']
    """
    return next((noun for pattern, noun in TYPE_NOUNS if pattern.search(words(column))), "type")
