"""Splits plain delimited text into columns with the compiled loops of _cells.c.

Text is plain if every line is a row and nothing is quoted. The loops are optional: where they were not built, or the
text is not plain, the other readers give the same result.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from edgetide.connectors.events.rows import MAX_LINE_BYTES, Column
from edgetide.core.graph import coding, compiled
from edgetide.core.graph.arrays import Ints, scratch


@dataclass(frozen=True)
class Cells:
    """A text, and the position of every delimiter and line end in it."""

    text: bytes
    bounds: Ints
    rows: int
    width: int

    @classmethod
    def of(cls, text: bytes, delimiter: str, width: int) -> "Cells | None":
        """Find the cells of a text, or return None unless it consists of whole lines of `width` cells each."""
        if not compiled.AVAILABLE or not text.endswith(b"\n") or b'"' in text:
            return None
        bounds = scratch(len(text) + 1, np.int32)
        rows = compiled.cells.bounds(text, bounds, width, delimiter.encode(), MAX_LINE_BYTES)
        return cls(text, bounds[: rows * width + 1], rows, width) if rows > 0 else None

    def numbers(self, column: int) -> Column | None:
        """Return a column as numbers, or None unless every cell is digits with at most one decimal point."""
        numbers = scratch(self.rows, np.float64)
        return (
            pa.array(numbers)
            if compiled.cells.numbers(self.text, self.bounds, self.width, column, numbers) > 0
            else None
        )

    def strings(self, column: int) -> Column:
        """Return a column as strings.

        The text is viewed as an Arrow array that is cut at the start and the end of each wanted cell, so the wanted
        cells are its even elements.
        """
        offsets = np.stack([self.bounds[column : -1 : self.width] + 1, self.bounds[column + 1 :: self.width]], axis=1)
        pieces = pa.StringArray.from_buffers(2 * self.rows - 1, pa.py_buffer(offsets), pa.py_buffer(self.text))
        return pieces.take(np.arange(0, len(pieces), 2))

    def ids(self, *columns: int) -> list[Column]:
        """Return columns of ids, as codes into one shared dictionary."""
        spans = [coding.Spans(self.text, self.bounds[column:], self.rows, self.width, gap=1) for column in columns]
        dictionary, codes = coding.encode_spans(spans)
        return [pa.DictionaryArray.from_arrays(own, dictionary, safe=False) for own in codes]
