"""Encodes the rows of some windows as Parquet, in an order that makes one vertex's rows quick to find.

A vertex can be at either end of a row, so no single sort order serves. The ids are cut into ranges, and each row group
holds one range of sources and one of destinations. With 20 ranges, Parquet's own statistics then let any reader skip
nine tenths of a file.
"""

import math

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from edgetide.core.graph.arrays import Ints
from edgetide.monitor.archive.layout import MOMENT

GROUP_ROWS = 2**13
SEARCHED = ["window_start", "src", "dst"]
TIMES = {"first": "DELTA_BINARY_PACKED", "last": "DELTA_BINARY_PACKED"}


def as_archived(rows: pa.Table, start: float, network: str, schema: pa.Schema) -> pa.Table:
    """Give a window's rows the archive's columns. Rows from an older state have no times, and may have no count."""

    def numbers(name: str, unset: float) -> np.ndarray:
        values = rows[name].to_numpy() if name in rows.schema.names else np.full(len(rows), unset)
        return np.where(np.isnan(values), unset, values)

    columns = {
        "window_start": np.full(len(rows), round(start * 1e6)),
        "network": pa.repeat(network, len(rows)),
        "type": pc.if_else(pc.equal(rows["type"], ""), None, rows["type"]) if "type" in rows.schema.names else None,
        **{name: rows[name] for name in ("src", "dst", "weight")},
        **{name: pa.array(np.floor(numbers(name, start) * 1e3 + 1e-3).astype(np.int64), MOMENT) for name in TIMES},
        "events": np.minimum(numbers("events", 1), 2**62).astype(np.int64),
        "failures": np.minimum(numbers("failures", 0), 2**62).astype(np.int64),
    }
    arrays = [pa.nulls(len(rows), each.type) if columns[each.name] is None else columns[each.name] for each in schema]
    return pa.table(arrays, schema=schema)


def encoded(table: pa.Table) -> pa.Buffer:
    ranges = max(1, round(math.sqrt(len(table) / GROUP_ROWS)))
    tiles = _ranges_of(table["src"], ranges) * ranges + _ranges_of(table["dst"], ranges)
    order, ends = np.argsort(tiles, kind="stable"), np.cumsum(np.bincount(tiles, minlength=1))
    table, sink = table.combine_chunks(), pa.BufferOutputStream()
    coded = [name for name in table.schema.names if name not in (*TIMES, "weight")]
    with pq.ParquetWriter(
        sink, table.schema, compression="zstd", use_dictionary=coded, column_encoding=TIMES, write_statistics=SEARCHED
    ) as writer:
        for rows in filter(len, np.split(order, ends[:-1])):
            writer.write_table(table.take(rows))
    return sink.getvalue()


def _ranges_of(ids: pa.ChunkedArray, count: int) -> Ints:
    """Cut the sorted ids into ranges with about equally many rows, and return the range of each row."""
    coded = ids.combine_chunks().dictionary_encode()
    codes, order = coded.indices.to_numpy(), pc.sort_indices(coded.dictionary).to_numpy()
    rows = np.bincount(codes, minlength=len(order))[order]
    of_ids = np.empty(len(order), np.int32)
    of_ids[order] = (np.cumsum(rows) - rows) * count // max(len(codes), 1)
    of_rows: Ints = of_ids[codes]
    return of_rows
