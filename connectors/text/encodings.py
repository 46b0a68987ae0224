"""Converts text in any encoding to UTF-8."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain

LEGACY_NOTE = "the text is not UTF-8, and was read as Windows-1252; if names look wrong, pass --encoding"
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Recoder:
    """Returns blocks of text as UTF-8. The first block that is not ASCII decides between UTF-8 and Windows-1252."""

    def __init__(self, is_utf8: bool) -> None:
        self._is_utf8, self.is_legacy = is_utf8, False

    def recode(self, block: bytes) -> bytes:
        if self._is_utf8 or block.isascii():
            return block
        if not self.is_legacy:
            text = block.decode(errors="ignore")
            invalid = len(block) - len(text.encode())
            self._is_utf8 = len(text.encode()) - len(text) >= invalid
            self.is_legacy = not self._is_utf8
        return block.decode("cp1252", errors="replace").encode() if self.is_legacy else block


def whole_text(data: bytes, encoding: str | None) -> tuple[str, bool]:
    """Return a small file as text with line feeds, and whether it had to be taken for Windows-1252.

    The `encoding` may have been given for other files, so it applies only to one that is not in a Unicode encoding.
    """
    data, recoder = b"".join(as_utf8(iter([data]), None)), Recoder(is_utf8=False)
    recoded = recoder.recode(data)
    text = (
        data.decode(encoding, "replace") if encoding and recoder.is_legacy else recoded.decode("utf-8-sig", "replace")
    )
    return re.sub(r"\r\n?", "\n", text).removesuffix("\x1a"), recoder.is_legacy and not encoding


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
