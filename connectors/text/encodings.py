"""Converts text in any encoding to UTF-8."""

import codecs
from collections.abc import Iterator
from itertools import chain

BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def as_utf8(chunks: Iterator[bytes], encoding: str | None) -> Iterator[bytes]:
    """Convert chunks from the given encoding, or from UTF-16 or UTF-32 if their first bytes show one of those.

    Other text passes unchanged. Bytes that cannot be decoded stay invalid, so that their lines are rejected later.
    """
    head = next(chunks, b"")
    encoding = encoding or _wide_encoding(head)
    if encoding in (None, "utf-8"):
        return chain([head], chunks)
    decoded = codecs.iterdecode(chain([head], chunks), encoding, "replace")
    return (text.encode(errors="replace").replace("\ufffd".encode(), b"\xff") for text in decoded)


def _wide_encoding(head: bytes) -> str | None:
    """Recognise UTF-16 or UTF-32 by a byte-order mark, or UTF-16 by the zeros in every other byte."""
    marked = next((name for mark, name in BYTE_ORDER_MARKS.items() if head.startswith(mark)), None)
    even, odd = head[0:400:2], head[1:400:2]
    if marked or not odd:
        return marked
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None
