"""Reads the rows of a table whose columns have types: a Parquet file or a data frame."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgetide.connectors.events.columns import with_unset_weights
from edgetide.connectors.events.fields import Fields, Header, find_fields, missing_columns
from edgetide.connectors.events.formats.generic import GENERIC
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import Column, Rows, plain_column
from edgetide.connectors.text.records import column_of, value_at
from edgetide.core.errors import UsageError

PARQUET_MAGIC = b"PAR1"
BATCH_ROWS, BATCH_BYTES = 2**18, 2**27


def parquet_rows(file: IO[bytes], options: InputOptions) -> Iterator[Rows]:
    """Yield the rows of a Parquet file. Texts are read as dictionaries, so a repeated one is held only once."""
    import pyarrow.parquet  # slow to import

    plain = pyarrow.parquet.ParquetFile(file)
    fields, first = _fields(plain.schema_arrow, options), 1
    texts = [each.path for each in plain.schema if each.physical_type == "BYTE_ARRAY"]
    source = pyarrow.parquet.ParquetFile(file, metadata=plain.metadata, read_dictionary=texts)
    wanted = list({_top(path, plain.schema_arrow) for path in fields.paths})
    for number in range(source.num_row_groups):
        group = source.metadata.row_group(number)
        size = min(BATCH_ROWS, 1 + BATCH_BYTES * group.num_rows // max(1, group.total_byte_size))
        for batch in source.iter_batches(size, row_groups=[number], columns=wanted):
            yield with_unset_weights(_rows(batch, fields, first))
            first += len(batch)


def table_rows(table: pa.Table, options: InputOptions) -> Iterator[Rows]:
    """Yield the rows of an Arrow table, numbered from 0 as a data frame's are."""
    fields, first = _fields(table.schema, options), 0
    for batch in table.to_batches(BATCH_ROWS):
        yield _rows(batch, fields, first)
        first += len(batch)


def as_table(frame: Any) -> pa.Table:
    """Convert a pandas, polars or Arrow frame, or a mapping of columns. A pandas index of names or times is kept."""
    if hasattr(frame, "reset_index") and hasattr(frame, "columns"):
        is_dated = frame.index.dtype.kind == "M" and frame.index.name is None
        index = {"timestamp": frame.index} if is_dated else {}
        index |= {name: frame.index.get_level_values(name) for name in frame.index.names if name is not None}
        frame = dict(frame.items()) | {name: values for name, values in index.items() if name not in frame.columns}
    if isinstance(frame, Mapping):
        columns = {str(name): as_array(str(name), values) for name, values in frame.items()}
        if len(lengths := {len(column) for column in columns.values()}) > 1:
            raise UsageError(f"the columns have different lengths, {sorted(lengths)}. Give one value for each event")
        return pa.table(columns)
    if not hasattr(frame, "__arrow_c_stream__"):
        raise UsageError(
            f"a {type(frame).__name__} is no table. Pass a pandas, polars or Arrow frame, or a dict of columns"
        )
    return pa.table(frame)


def as_array(name: str, values: Any) -> Any:
    """Convert a sequence or an array to an Arrow column, in which NaN is a missing value."""
    if isinstance(values, str | bytes) or not hasattr(values, "__len__"):
        raise UsageError(f"{name} must be a sequence or an array, with one value for each event")
    if isinstance(values, np.ndarray) and values.dtype.kind == "M":
        values = values.astype("datetime64[us]")
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    try:
        is_polars = hasattr(values, "to_arrow")
        return values.to_arrow() if is_polars else pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return column_of([each.item() if isinstance(each, np.generic) else each for each in values])


def _fields(schema: pa.Schema, options: InputOptions) -> Fields:
    nested = frozenset(column.name for column in schema if pa.types.is_nested(column.type))
    header = Header(tuple(schema.names), is_record=bool(nested), nested=nested)
    leaves = dict(_leaves(schema))
    if (fields := find_fields(header, options)) is None:
        numeric = [path for path, kind in leaves.items() if pa.types.is_integer(kind) or pa.types.is_floating(kind)]
        raise missing_columns(header, options, numeric, listed=list(leaves))
    return replace(fields, columns=tuple(leaves)) if fields.format is GENERIC else fields  # others list their own


def _leaves(columns: Iterable[pa.Field], prefix: str = "") -> Iterator[tuple[str, pa.DataType]]:
    """Yield the dotted path and the type of each field that is not a struct."""
    for column in columns:
        path = prefix + column.name
        yield from _leaves(column.type, f"{path}.") if pa.types.is_struct(column.type) else [(path, column.type)]


def _rows(batch: pa.RecordBatch, fields: Fields, first: int) -> Rows:
    return Rows(fields, {path: _column(batch, path) for path in fields.paths}, first + np.arange(len(batch)))


def _top(path: str, schema: pa.Schema) -> str:
    return path if path in schema.names else path.split(".")[0]


def _column(batch: pa.RecordBatch, path: str) -> Column:
    top = _top(path, batch.schema)
    column, inner = batch.column(batch.schema.names.index(top)), path[len(top) + 1 :]
    with contextlib.suppress(pa.ArrowException):
        return plain_column(pc.struct_field(column, inner.split(".")) if inner else column)
    return column_of([value_at(value, inner) if inner else value for value in column.to_pylist()])
