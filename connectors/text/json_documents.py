"""Rewrites a JSON document that holds many events as JSON Lines.

Such a document is a list of objects, bare or under the key `records` or `events`, or a series of indented objects.
The place of its events is written as ijson's prefix: `records.item` means each item of the list under `records`.
"""

import contextlib
import re
from collections.abc import Iterator
from itertools import accumulate, chain

import ijson
import msgspec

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
MAX_OBJECT_BYTES = 2**26
MAX_DOCUMENT_NESTING = 500  # ijson's memory grows with the square of the depth
DEPTH_CHANGES = {"start_map": 1, "start_array": 1, "end_map": -1, "end_array": -1}
_ENCODER = msgspec.json.Encoder(decimal_format="number")
_LIST, _OBJECT = msgspec.json.Decoder(list[msgspec.Raw]), msgspec.json.Decoder(dict[str, msgspec.Raw])


def is_document(head: bytes) -> bool:
    return bool(DOCUMENT.match(head))


def stream_as_lines(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Yield a document's events one to a line, as they arrive and in bounded memory. Other text passes unchanged."""
    head = b""
    while len(head) < 1000 and UNDECIDED.fullmatch(head) and (chunk := next(chunks, None)) is not None:
        head += chunk
    if start := DOCUMENT.match(head):
        yield from _streamed(chain([head[start.end("preamble") :]], chunks), _prefix(start))
    else:
        yield from chain([head], chunks)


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
    tokens, events = ijson.sendable_list(), ijson.sendable_list()
    tokenizer = ijson.basic_parse_coro(tokens, multiple_values=True)
    parser = ijson.items_coro(events, prefix, multiple_values=True)
    depths, unfinished_bytes = [0], 0
    try:
        for chunk in filter(None, chunks):
            tokenizer.send(chunk)
            depths = list(accumulate((DEPTH_CHANGES.get(kind, 0) for kind, _ in tokens), initial=depths[-1]))
            if max(depths) > MAX_DOCUMENT_NESTING:
                raise UsageError(f"its JSON is nested more than {MAX_DOCUMENT_NESTING} deep. Export flatter events")
            parser.send(chunk)
            unfinished_bytes = 0 if events else unfinished_bytes + len(chunk)
            if unfinished_bytes > MAX_OBJECT_BYTES:
                raise UsageError(f"a JSON object in it is over {MAX_OBJECT_BYTES} bytes. Write one event on each line")
            yield b"".join(map(_as_line, map(_ENCODER.encode, events)))
            del tokens[:], events[:]
        parser.close()
    except (ijson.JSONError, ValueError, ArithmeticError) as error:
        reason = re.split(r"\n|\\n", str(error))[0]  # an excerpt follows
        raise UsageError(
            f"its JSON is not valid ({reason}). Check that it is whole and has no NaN, and name "
            "its --encoding if that is not UTF-8"
        ) from None


def _as_line(text: bytes) -> bytes:
    """Return an object as one line. An object that is too long for a line may hold many events, which get one each."""
    if len(text) > MAX_LINE_BYTES:
        with contextlib.suppress(ValueError, RecursionError):
            return _ENCODER.encode_lines(unpacked_records(msgspec.json.decode(text, type=dict)))
    return text.translate(None, b"\r\n") + b"\n"
