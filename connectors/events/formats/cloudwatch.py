"""Flow logs as CloudWatch Logs passes them on: with a time in front, or as the messages of JSON objects."""

import contextlib
import re
from dataclasses import replace

import msgspec

from edgetide.connectors.events.formats.description import Record
from edgetide.connectors.events.formats.transit_gateway import TRANSIT_GATEWAY
from edgetide.connectors.events.formats.vpc import LATER_VPC, VPC


def _log_events(record: Record) -> list[Record] | None:
    if "ingestionTime" in record and "message" in record:  # as `aws logs filter-log-events` lists them
        return [_message(record)]
    if not isinstance(events := record.get("logEvents"), list):
        return None
    if record.get("messageType") == "CONTROL_MESSAGE":
        return []
    return [_message(each) if isinstance(each, dict) else {} for each in events]


def _message(event: Record) -> Record:
    """Return the fields that the subscription's filter has named, or else those of a flow log's row or of JSON."""
    if isinstance(named := event.get("extractedFields"), dict) and "srcaddr" in named:
        return named
    text = str(event.get("message"))
    for known in (VPC, LATER_VPC, TRANSIT_GATEWAY):
        if known.row and re.match(known.row, text):
            return dict(zip(known.headerless, text.split(), strict=False))
    with contextlib.suppress(msgspec.MsgspecError, RecursionError, UnicodeError):
        return msgspec.json.decode(text, type=Record)
    return event


CLOUDWATCH = replace(
    VPC,
    name="cloudwatch",
    title="CloudWatch export of a VPC flow log",
    headerless=("logged", *VPC.headerless),
    row=r"\d[\dTZ:.+-]+\s+2\s+\S+\s+eni-",
    unpack=_log_events,
)
LATER_CLOUDWATCH = tuple(
    replace(known, name="cloudwatch", headerless=("logged", *known.headerless), row=rf"\d[\dTZ:.+-]+\s+{known.row}")
    for known in (LATER_VPC, TRANSIT_GATEWAY)
)
