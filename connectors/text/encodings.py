"""Text is UTF-8, unless its byte-order mark or --encoding says otherwise. No encoding is ever guessed."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain

from edgetide.core.errors import UsageError

BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
ENCODING_ADVICE = "Save it as UTF-8, or name its encoding with --encoding, such as cp1252, cp1251 or utf-16-le"
UNDECODED = re.compile("[\udc80-\udcff]")  # what the `surrogateescape` handler makes of bytes that are not UTF-8


def as_utf8(chunks: Iterator[bytes], encoding: str | None) -> Iterator[bytes]:
    """Convert a stream to UTF-8. Bytes that cannot be decoded stay invalid, so that a parser can name their lines."""
    head = next(chunks, b"")
    encoding = _marked_encoding(head) or encoding or "utf-8"
    if encoding == "utf-8":
        return chain([head], chunks)
    decoded = codecs.iterdecode(chain([head], chunks), encoding, "replace")
    return (text.encode(errors="replace").replace("\ufffd".encode(), b"\xff") for text in decoded)


def whole_text(data: bytes, encoding: str | None) -> str:
    """Return a small file as text with line feeds, or raise UsageError if it cannot be decoded.

    One --encoding serves all files of a command, so it does not apply to a small file that is valid UTF-8.
    """
    encoding = _marked_encoding(data) or (None if is_utf8(data) and b"\0" not in data else encoding) or "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeError:
        text = None
    if text is None or "\0" in text:
        raise UsageError(f"this is not {encoding.upper()} text. {ENCODING_ADVICE}")
    return re.sub(r"\r\n?", "\n", text).removeprefix("\ufeff").removesuffix("\x1a")


def is_utf8(data: bytes) -> bool:
    return data.isascii() or data.decode(errors="ignore").encode() == data


def _marked_encoding(head: bytes) -> str | None:
    return next((name for mark, name in BYTE_ORDER_MARKS.items() if head.startswith(mark)), None)
