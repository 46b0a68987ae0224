"""Dictionary coding: each distinct string gets a number, in the order in which they first appear."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from edgetide.core.graph import compiled
from edgetide.core.graph.arrays import Ints, Strings, scratch

SEED = secrets.randbits(64)  # so that no input can be prepared to crowd the hash table; no result depends on it


@dataclass(frozen=True)
class Spans:
    """Strings inside a text. Number k runs from `bounds[k * step] + gap` to `bounds[k * step + 1]`."""

    text: bytes
    bounds: Ints
    count: int
    step: int = 1
    gap: int = 0

    @classmethod
    def of(cls, strings: Strings) -> "Spans":
        _, offsets, text = strings.buffers()
        return cls(text or b"", np.frombuffer(offsets or b"", np.int32)[strings.offset :], len(strings))


def encode(columns: Sequence[Strings]) -> tuple[Strings, list[Ints]]:
    """Return the distinct strings of some columns without nulls, and the codes of each column.

    >>> dictionary, codes = encode([pa.array(["b", "a"]), pa.array(["a", "c", "a"])])
    >>> dictionary.to_pylist(), [column.tolist() for column in codes]
    (['b', 'a', 'c'], [[0, 1], [1, 2, 1]])
    """
    if compiled.AVAILABLE:
        return encode_spans([Spans.of(column) for column in columns])
    coded = pa.concat_arrays(columns).dictionary_encode()
    return coded.dictionary, np.split(coded.indices.to_numpy(), np.cumsum([len(column) for column in columns[:-1]]))


def encode_spans(columns: Sequence[Spans]) -> tuple[Strings, list[Ints]]:
    """Like `encode`, for strings inside a text. It needs the compiled loops, and does not check for UTF-8."""
    known, codes = compiled.coding.new(SEED), [scratch(spans.count, np.int32) for spans in columns]
    for spans, own in zip(columns, codes, strict=True):
        compiled.coding.add(known, spans.text, spans.bounds, spans.step, spans.gap, own)
    count, offsets, text = compiled.coding.strings(known)
    return pa.StringArray.from_buffers(count, pa.py_buffer(offsets), pa.py_buffer(text)), codes
