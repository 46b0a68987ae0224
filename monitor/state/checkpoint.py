"""How state is stored: MessagePack documents, cut into pieces that are named by their checksum.

The piece `root` is the only one that is ever overwritten. It lists the documents, each with its large arrays. So a save
writes only what has changed, and a load verifies every byte. The fields of the saved dataclasses are the format.
upgrades/__init__.py says how to change them, and docs/state.md describes the pieces.
"""

import contextlib
import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import msgspec
import numpy as np
import pyarrow as pa

from edgetide.core.errors import UsageError
from edgetide.monitor.state.upgrades import migrations

T = TypeVar("T")
ROOT, MAGIC = "root", b"edgetide"
INLINE_BYTES = 4096  # smaller arrays stay inside their document
DTYPES = ("|u1", "|b1", "<i4", "<i8", "<f4", "<f8")
ARRAY_KINDS = (*DTYPES, "table", "strings")


class StateError(UsageError):
    """Stored state that cannot be used."""


@dataclass
class Root:
    documents: dict[str, list[str]] = field(default_factory=dict)  # by name: its own piece, then those of its arrays


@dataclass(frozen=True)
class Changes:
    """What one save must do to the store."""

    put: dict[str, bytes]  # ROOT comes last, since writing it is what makes the change
    delete: list[str]


class Checkpoint:
    """Reads documents from the pieces that a store holds, and works out what the next save must change there."""

    def __init__(self, pieces: Mapping[str, bytes]) -> None:
        self._loaded = dict(pieces)
        self._stored = set(pieces) - {ROOT}
        self._unsaved: dict[str, bytes] = {}
        self._untrusted: set[str] = set()  # stored pieces that may be damaged, and so are written again if needed
        self._root = Root()

    def open(self) -> list[str]:
        """Return the names of the stored documents, migrated to the present format. Raises StateError.

        A migration changes nothing in the store. The next save replaces the old state as atomically as any other.
        """
        if ROOT not in self._loaded:
            if self._loaded:
                raise StateError("it is damaged: the root is missing")
            return []
        stored_format, self._root = _open_root(self._loaded[ROOT])
        if stored_format < migrations.FORMAT:
            documents = migrations.migrate({name: self.plain(name) for name in self._root.documents}, stored_format)
            self._root = Root()
            for name, document in documents.items():
                self.put(name, document)
        return list(self._root.documents)

    def get(self, name: str, kind: type[T]) -> T:
        """Decode a document into its dataclass."""
        with _reading(name):
            data = self._piece(self._root.documents[name][0])
            return msgspec.msgpack.decode(data, type=kind, dec_hook=lambda _, value: self._decode_array(value))

    def plain(self, name: str) -> Any:
        """Decode a document into dicts, lists and arrays, without any class."""
        with _reading(name):
            return self._with_arrays(msgspec.msgpack.decode(self._piece(self._root.documents[name][0])))

    def start_afresh(self) -> None:
        """Ignore what is stored, so that the next save writes every piece again and deletes the old ones."""
        self._root, self._untrusted = Root(), set(self._stored)

    def put(self, name: str, document: object) -> None:
        pieces: list[str] = []
        data = msgspec.msgpack.encode(document, enc_hook=lambda value: self._encode_array(value, pieces))
        self._root.documents[name] = [self._add(data), *pieces]

    def drop(self, name: str) -> None:
        self._root.documents.pop(name, None)

    def changes(self) -> Changes:
        wanted = {piece for pieces in self._root.documents.values() for piece in pieces}
        self._unsaved = {name: data for name, data in self._unsaved.items() if name in wanted}
        body = msgspec.msgpack.encode(self._root)
        root = MAGIC + migrations.FORMAT.to_bytes(2, "big") + hashlib.sha256(body).digest() + body
        return Changes(put={**self._unsaved, ROOT: root}, delete=sorted(self._stored - wanted))

    def saved(self, changes: Changes) -> None:
        """Take note that the store now holds these changes."""
        self._stored = (self._stored | set(changes.put)) - {ROOT, *changes.delete}
        self._unsaved, self._loaded, self._untrusted = {}, {}, set()

    def _add(self, data: bytes) -> str:
        name = _name(data)
        if name not in self._stored or name in self._untrusted:
            self._unsaved[name] = data
        return name

    def _piece(self, name: str) -> bytes:
        data = self._unsaved.get(name, self._loaded.get(name))
        if data is None:
            raise StateError(f"it is damaged: the piece {name} is missing")
        if _name(data) != name:
            raise StateError(f"it is damaged: the piece {name} fails its checksum")
        return data

    def _encode_array(self, value: Any, pieces: list[str]) -> Any:
        """An array is stored as its kind, its shape, and either its bytes or the name of the piece that has them."""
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

    def _decode_array(self, value: Any) -> Any:
        kind, shape, data = value
        data = self._piece(data) if isinstance(data, str) else data
        if kind in DTYPES:
            return np.frombuffer(data, kind).reshape(shape).copy()
        table = pa.ipc.open_stream(data).read_all()
        table.validate(full=True)
        return table if kind == "table" else table[0].combine_chunks()

    def _with_arrays(self, value: Any) -> Any:
        """Find the arrays in a plain document. No other stored list has a list directly after a string."""
        if isinstance(value, dict):
            return {key: self._with_arrays(item) for key, item in value.items()}
        if not isinstance(value, list):
            return value
        if len(value) == 3 and value[0] in ARRAY_KINDS and isinstance(value[1], list):
            return self._decode_array(value)
        return [self._with_arrays(item) for item in value]


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (msgspec.MsgspecError, KeyError, pa.ArrowException) as error:
        raise StateError(f"it is damaged: {name} cannot be read ({error})") from None


def _name(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


def _arrow_bytes(value: Any) -> bytes:
    table, sink = value if isinstance(value, pa.Table) else pa.table({"strings": value}), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())


def _open_root(data: bytes) -> tuple[int, Root]:
    """Return the number of the stored format, and the list of documents."""
    version, checksum, body = int.from_bytes(data[8:10], "big"), data[10:42], data[42:]
    if data.startswith(MAGIC) and version > migrations.FORMAT:
        raise StateError(f"it has format {version}, and this release reads up to {migrations.FORMAT}; upgrade Edgetide")
    if not data.startswith(MAGIC) or version < 1 or hashlib.sha256(body).digest() != checksum:
        raise StateError("it is damaged: the root fails its checksum")
    return version, msgspec.msgpack.decode(body, type=Root)
