"""Columns of vertex ids, as plain strings or as codes into a dictionary. With codes, each id is examined only once."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from edgetide.core.graph.arrays import Ints, Strings

Ids: TypeAlias = pa.Array  # Strings, or a DictionaryArray of them that has no nulls; only Strings are ever saved


def is_coded(ids: Ids) -> bool:
    return isinstance(ids, pa.DictionaryArray)


def spelled_out(ids: Ids) -> Strings:
    return ids.dictionary_decode() if is_coded(ids) else ids


def joined(columns: Sequence[Ids]) -> Strings:
    return pa.concat_arrays([pa.array([], pa.string()), *map(spelled_out, columns)])


def rewritten(ids: Ids, rewrite: Callable[[str], str | None]) -> Strings:
    """Apply a function to each id, calling it once for each distinct one."""
    coded = ids if is_coded(ids) else ids.dictionary_encode()
    return pa.array(list(map(rewrite, coded.dictionary.to_pylist())), pa.string()).take(coded.indices)


def equal(one: Ids, other: Ids) -> pa.BooleanArray:
    if is_coded(one) and is_coded(other) and one.dictionary.equals(other.dictionary):
        return pc.equal(one.indices, other.indices)
    return pc.equal(spelled_out(one), spelled_out(other))


def recoded(columns: Sequence[Ids], first: Strings) -> tuple[Strings, Ints]:
    """Return a dictionary that begins with the distinct strings `first`, and the columns' codes in one array.

    The dictionary may also hold ids that no row has.
    """
    columns = [ids if is_coded(ids) and len(ids.dictionary) <= 2 * len(ids) else spelled_out(ids) for ids in columns]
    texts = {_identity(text): text for text in map(_texts, columns)}
    parts = [first, *texts.values()]
    coded = pa.concat_arrays(parts).dictionary_encode()
    _, *found = np.split(coded.indices.to_numpy(), np.cumsum([len(part) for part in parts[:-1]]))
    codes = dict(zip(texts, found, strict=True))
    return coded.dictionary, np.concatenate([_for_rows(codes[_identity(_texts(ids))], ids) for ids in columns])


def _texts(ids: Ids) -> Strings:
    """Return the strings that are stored in a column: its dictionary if it is coded."""
    return ids.dictionary if is_coded(ids) else ids


def _for_rows(values: NDArray[Any], ids: Ids) -> NDArray[Any]:
    """Expand one value for each of a column's stored strings to one value for each row."""
    return values.take(ids.indices.to_numpy()) if is_coded(ids) else values


def _identity(strings: Strings) -> tuple[int, ...]:
    """Return a key that is equal for two views of the same memory, such as a dictionary that two columns share."""
    return (*(buffer.address for buffer in strings.buffers() if buffer), strings.offset, len(strings))
