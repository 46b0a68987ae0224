"""Reads the rows of a Parquet file."""

from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pyarrow.compute as pc

from edgetide.connectors.events.fields import find_fields, missing_columns
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import Column, Rows, plain_column

MAGIC = b"PAR1"


def parquet_rows(file: IO[bytes], options: InputOptions) -> Iterator[Rows]:
    import pyarrow.parquet  # slow to import

    source = pyarrow.parquet.ParquetFile(file)
    names = source.schema_arrow.names
    fields = find_fields(names, options, nested=True)
    if fields is None:
        raise missing_columns(names, options, nested=True)
    first = 1
    for batch in source.iter_batches(2**18, columns=list({_top(path, names) for path in fields.paths})):
        yield Rows(fields, {path: _column(batch, path) for path in fields.paths}, first + np.arange(len(batch)))
        first += len(batch)


def _top(path: str, names: list[str]) -> str:
    return path if path in names else path.split(".")[0]


def _column(batch: Any, path: str) -> Column:
    top = _top(path, batch.schema.names)
    return plain_column(batch[top] if top == path else pc.struct_field(batch[top], path.split(".")[1:]))
