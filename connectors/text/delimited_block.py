"""Splits a whole block of delimited text into columns at once, which works if every line in it is a row."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import Column
from edgetide.connectors.text.cells import Cells
from edgetide.connectors.text.layout import Layout
from edgetide.connectors.text.lines import count_lines
from edgetide.core.graph.arrays import Strings

Columns = dict[str, Column]  # by path


def typed_columns(block: bytes, layout: Layout, options: InputOptions) -> Columns | None:
    """Return the columns of a plain block, with ids coded and numbers converted, or None if it is not plain."""
    roles, positions = layout.fields.roles, layout.positions
    uses = [path for paths in roles.values() for path in paths]
    src, dst = roles["src"][0], roles["dst"][0]
    has_own_ends = len(roles["src"]) == len(roles["dst"]) == uses.count(src) == uses.count(dst) == 1
    cells = Cells.of(block, layout.delimiter, len(layout.columns)) if has_own_ends else None
    if cells is None or _has_comment(block):
        return None
    columns = dict(zip((src, dst), cells.ids(positions[src], positions[dst]), strict=True))
    texts = [columns[src].dictionary]
    amounts = tuple(path for role in options.amounts for path in roles.get(role, ()))
    numeric = roles["time"] * ("%" not in (options.time_format or "")) + amounts * (options.decimal != ",")
    for path in positions.keys() - {src, dst}:
        columns[path] = cells.numbers(positions[path]) if path in numeric and uses.count(path) == 1 else None
        if columns[path] is None:
            columns[path] = cells.strings(positions[path])
            texts.append(columns[path])
    columns = {path: columns[path] for path in positions}
    return columns if all(map(_is_trimmed_utf8, texts)) and _all_are_rows(columns, layout) else None


def text_columns(block: bytes, layout: Layout) -> Columns | None:
    """Return the columns of a block as unquoted, trimmed text, or None if it has to be read line by line."""
    wanted = {str(position): pa.string() for position in layout.positions.values()}
    spaced = layout.delimiter != " " and b" " in block
    if _has_comment(block) or (spaced and b' "' in block):
        return None
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(block),
            pyarrow.csv.ReadOptions(column_names=list(map(str, range(len(layout.columns)))), block_size=2**20),
            pyarrow.csv.ParseOptions(delimiter=layout.delimiter),
            pyarrow.csv.ConvertOptions(column_types=wanted, include_columns=list(wanted)),
        )
    except pa.ArrowInvalid:
        return None
    columns = {path: table[str(position)].combine_chunks() for path, position in layout.positions.items()}
    if spaced or not block.isascii() or (layout.delimiter != "\t" and b"\t" in block):
        columns = {path: pc.utf8_trim_whitespace(column) for path, column in columns.items()}
    return columns if len(table) == count_lines(block) and _all_are_rows(columns, layout) else None


def _has_comment(block: bytes) -> bool:
    return any(mark in block and (block.startswith(mark) or b"\n" + mark in block) for mark in (b"#", b"%"))


def _all_are_rows(columns: Columns, layout: Layout) -> bool:
    """Return whether no time is empty, as in a line of bare delimiters, or a column name, as in a repeated header."""
    times = next(iter(columns.values()))
    if pa.types.is_floating(times.type):
        return True
    has_names = layout.has_names and pc.any(pc.is_in(times, pa.array(layout.columns))).as_py()
    return not has_names and bool(pc.min(pc.binary_length(times)).as_py())


def _is_trimmed_utf8(texts: Strings) -> bool:
    content = np.frombuffer(texts.buffers()[2], np.uint8)
    if content.min(initial=255) > ord(" ") and content.max(initial=0) < 128:
        return True
    try:
        texts.validate(full=True)
    except pa.ArrowInvalid:
        return False
    return bool(pc.utf8_trim_whitespace(texts).equals(texts))
