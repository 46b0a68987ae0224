"""The state format, version 1: typed MessagePack documents, cut into pieces that are named by their checksum.

Only the piece `root` ever changes under its name. It lists the documents, each of which lists its large arrays, so a
save writes what changed and a load proves every byte. The fields of the saved dataclasses are part of the format: a new
field needs a default, and any other change needs a new FORMAT and a migration. See docs/state.md.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import msgspec
import numpy as np
import pyarrow as pa

from edgetide.core.errors import UsageError

T = TypeVar("T")
FORMAT = 1
ROOT, MAGIC = "root", b"edgetide"
INLINE_BYTES = 4096  # smaller arrays stay inside their document
DTYPES = {"|b1", "<i4", "<i8", "<f4", "<f8"}


class StateError(UsageError):
    """Stored state that cannot be used."""


@dataclass
class Root:
    documents: dict[str, list[str]] = field(default_factory=dict)  # by name: its own piece, then those of its arrays


@dataclass(frozen=True)
class Changes:
    put: dict[str, bytes]  # with ROOT last
    delete: list[str]


class Checkpoint:
    """Reads documents from the pieces that a store holds, and works out what the next save must change there."""

    def __init__(self, pieces: Mapping[str, bytes]) -> None:
        self._loaded = dict(pieces)
        self._stored = set(pieces) - {ROOT}
        self._unsaved: dict[str, bytes] = {}
        self._doubtful: set[str] = set()
        self._root = Root()

    def open(self) -> list[str]:
        """The names of the stored documents. Raises StateError."""
        if ROOT in self._loaded:
            self._root = _open_root(self._loaded[ROOT])
        elif self._loaded:
            raise StateError("it is damaged: the root is missing")
        return list(self._root.documents)

    def get(self, name: str, kind: type[T]) -> T:
        try:
            data = self._piece(self._root.documents[name][0])
            return msgspec.msgpack.decode(data, type=kind, dec_hook=self._decode)
        except (msgspec.MsgspecError, KeyError, pa.ArrowException) as error:
            raise StateError(f"it is damaged: {name} cannot be read ({error})") from None

    def start_afresh(self) -> None:
        """Disown what is stored: the next save writes everything, and deletes the rest."""
        self._root, self._doubtful = Root(), set(self._stored)

    def put(self, name: str, document: object) -> None:
        pieces: list[str] = []
        data = msgspec.msgpack.encode(document, enc_hook=lambda value: self._encode(value, pieces))
        self._root.documents[name] = [self._add(data), *pieces]

    def changes(self) -> Changes:
        wanted = {piece for pieces in self._root.documents.values() for piece in pieces}
        self._unsaved = {name: data for name, data in self._unsaved.items() if name in wanted}
        body = msgspec.msgpack.encode(self._root)
        root = MAGIC + FORMAT.to_bytes(2, "big") + hashlib.sha256(body).digest() + body
        return Changes({**self._unsaved, ROOT: root}, sorted(self._stored - wanted))

    def saved(self, changes: Changes) -> None:
        self._stored = (self._stored | set(changes.put)) - {ROOT, *changes.delete}
        self._unsaved, self._loaded, self._doubtful = {}, {}, set()

    def _add(self, data: bytes) -> str:
        name = _name(data)
        if name not in self._stored or name in self._doubtful:
            self._unsaved[name] = data
        return name

    def _piece(self, name: str) -> bytes:
        if name not in self._loaded:
            raise StateError(f"it is damaged: the piece {name} is missing")
        if _name(self._loaded[name]) != name:
            raise StateError(f"it is damaged: the piece {name} fails its checksum")
        return self._loaded[name]

    def _encode(self, value: Any, pieces: list[str]) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, np.ndarray):
            kind, shape, data = value.dtype.str, value.shape, value.tobytes()
        else:
            kind, shape, data = "table" if isinstance(value, pa.Table) else "strings", (), _arrow_bytes(value)
        if len(data) <= INLINE_BYTES:
            return [kind, shape, data]
        pieces.append(self._add(data))
        return [kind, shape, pieces[-1]]

    def _decode(self, _: type, value: Any) -> Any:
        kind, shape, data = value
        data = self._piece(data) if isinstance(data, str) else data
        if kind in DTYPES:
            return np.frombuffer(data, kind).reshape(shape).copy()
        table = pa.ipc.open_stream(data).read_all()
        table.validate(full=True)
        return table if kind == "table" else table[0].combine_chunks()


def _name(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


def _arrow_bytes(value: Any) -> bytes:
    table, sink = value if isinstance(value, pa.Table) else pa.table({"strings": value}), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())


def _open_root(data: bytes) -> Root:
    version, checksum, body = int.from_bytes(data[8:10], "big"), data[10:42], data[42:]
    if data.startswith(MAGIC) and version > FORMAT:
        raise StateError(f"it has format {version}, and this release reads up to {FORMAT}; upgrade Edgetide")
    if not data.startswith(MAGIC) or version != FORMAT or hashlib.sha256(body).digest() != checksum:
        raise StateError("it is damaged: the root fails its checksum")
    return msgspec.msgpack.decode(body, type=Root)
