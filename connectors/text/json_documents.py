"""Rewrites a JSON document that holds many events as JSON Lines.

A document is a list of objects, either bare or under the key `records` or `events`, or a series of indented objects. An
object also counts as a document if a list in it makes it too long for one line. Shorter objects that hold events are
unpacked by json_lines.py.

The place of the events is written as an ijson prefix: `records.item` means each item of the list under `records`.
"""

import contextlib
import re
from collections.abc import Iterator
from itertools import chain

import ijson
import msgspec
import numpy as np

from edgetide.connectors.events.formats import unpacked_records
from edgetide.connectors.events.rows import MAX_LINE_BYTES
from edgetide.core.errors import UsageError

PREAMBLE = rb"(?P<preamble>(?:\xef\xbb\xbf)?\s*(?:(?://|\#)[^\n\"{}]{0,200}\n\s*){0,3})"  # a few comments at most
DOCUMENT = re.compile(
    PREAMBLE
    + rb"""(?: (?P<outer>\[\s*)? \{\s*"(?P<key>records|events)"\s*:\s*\[\s*[{\]]
             | (?P<list>\[)\s*\{
             | \{[ \t]*\r?\n\s*"
             | \{"messageType"  # Firehose writes its objects with nothing between them
    )""",
    re.VERBOSE,
)
UNDECIDED = re.compile(PREAMBLE + rb'[\s\[{]*(?:"\w*"?\s*:?[\s\[]*)?')
MAX_OBJECT_BYTES, PIECE_BYTES = 2**26, 2**10
MAX_DOCUMENT_NESTING = 500  # ijson's memory grows with the square of the depth
NO_MARKS = bytes(set(range(256)) - set(b'"[]{}'))
_ENCODER = msgspec.json.Encoder(decimal_format="number")
_LIST, _OBJECT = msgspec.json.Decoder(list[msgspec.Raw]), msgspec.json.Decoder(dict[str, msgspec.Raw])


def is_document(head: bytes) -> bool:
    return bool(DOCUMENT.match(head))


def stream_as_lines(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Yield a document's events one to a line, as they arrive and in bounded memory. Other text passes unchanged."""
    head = b""
    while len(head) < 1000 and UNDECIDED.fullmatch(head) and (chunk := next(chunks, None)) is not None:
        head += chunk
    start = DOCUMENT.match(head)
    chunks, prefix = chain([head[start.end("preamble") if start else 0 :]], chunks), _prefix(start) if start else None
    if not prefix and (start or head.lstrip().startswith(b"{")):
        seen: list[bytes] = []
        prefix = _long_list(chunks, seen) or prefix
        chunks = chain(seen, chunks)
    yield from chunks if prefix is None else _streamed(chunks, prefix)


def _long_list(chunks: Iterator[bytes], seen: list[bytes]) -> str | None:
    """Return the place of the list in which the first object outgrows a line, if any. Adds what it reads to `seen`."""
    tokens, size, place = ijson.sendable_list(), 0, ""
    parser = ijson.parse_coro(tokens, multiple_values=True)
    for chunk in chunks:
        seen.append(chunk)
        for piece in (chunk[at : at + PIECE_BYTES] for at in range(0, len(chunk), PIECE_BYTES)):
            try:
                parser.send(piece)
            except (ijson.JSONError, ValueError, ArithmeticError):
                return None
            place, size = tokens[-1][0] if tokens else place, size + len(piece)
            if ("", "end_map", None) in tokens or place.count(".") > MAX_DOCUMENT_NESTING:
                return None
            if size > MAX_LINE_BYTES - PIECE_BYTES:
                return found[0] if (found := re.match(r".*?\.item(?=\.|$)", place)) else None
            del tokens[:]
    return None


def message_as_lines(message: bytes) -> bytes:
    """Like `stream_as_lines` for a text that is in memory, which msgspec can cut up several times as fast."""
    if not (start := DOCUMENT.match(message)):
        return message
    try:
        values = [msgspec.json.decode(message, type=msgspec.Raw)]
        for step in filter(None, _prefix(start).split(".")):
            if step == "item":
                values = [item for value in values for item in _LIST.decode(value)]
            else:
                values = [_OBJECT.decode(value)[step] for value in values]
    except (ValueError, KeyError, RecursionError):  # it may be several documents in a row
        return b"".join(stream_as_lines(iter([message])))
    return b"".join(map(_as_line, map(bytes, values)))


def _prefix(start: re.Match[bytes]) -> str:
    if start["key"]:
        return f"{'item.' if start['outer'] else ''}{start['key'].decode()}.item"
    return "item" if start["list"] else ""


def _streamed(chunks: Iterator[bytes], prefix: str) -> Iterator[bytes]:
    events, unfinished_bytes = ijson.sendable_list(), 0
    parser = ijson.items_coro(events, prefix, multiple_values=True)
    try:
        for chunk in _shallow(filter(None, chunks)):
            parser.send(chunk)
            unfinished_bytes = 0 if events else unfinished_bytes + len(chunk)
            if unfinished_bytes > MAX_OBJECT_BYTES:
                raise UsageError(f"a JSON object in it is over {MAX_OBJECT_BYTES} bytes. Write one event on each line")
            yield b"".join(map(_as_line, map(_ENCODER.encode, events)))
            del events[:]
        parser.close()
    except (ijson.JSONError, ValueError, ArithmeticError) as error:
        reason = re.split(r"\n|\\n", str(error))[0]  # an excerpt follows
        raise UsageError(
            f"its JSON is not valid ({reason}). Check that it is whole and has no NaN, and name "
            "its --encoding if that is not UTF-8"
        ) from None


def _shallow(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Pass on the chunks of a document, and refuse it before one that is nested too deep."""
    depth, quotes, escape = 0, 0, b""
    for chunk in chunks:
        text = (escape + chunk).replace(b"\\\\", b"").replace(b'\\"', b"")
        marks = np.frombuffer(text.translate(None, NO_MARKS), np.uint8)
        counted = quotes + np.cumsum(marks == ord('"'))
        steps = np.isin(marks, list(b"[{")).astype(int) - np.isin(marks, list(b"]}"))
        depths = depth + np.cumsum(np.where(counted % 2, 0, steps))  # brackets within a string do not count
        if depths.max(initial=0) > MAX_DOCUMENT_NESTING:
            raise UsageError(f"its JSON is nested more than {MAX_DOCUMENT_NESTING} deep. Export flatter events")
        depth, quotes = (depths[-1], counted[-1]) if len(marks) else (depth, quotes)
        escape = b"\\" * text.endswith(b"\\")
        yield chunk


def _as_line(text: bytes) -> bytes:
    """Return an object as one line. An object that is too long for a line may hold many events, which get one each."""
    if len(text) > MAX_LINE_BYTES:
        with contextlib.suppress(ValueError, RecursionError):
            return _ENCODER.encode_lines(unpacked_records(msgspec.json.decode(text, type=dict)))
    return text.translate(None, b"\r\n") + b"\n"
