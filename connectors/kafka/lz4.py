"""Lets kafka-python read LZ4 topics through Arrow, on a Python for which the lz4 package has no wheel."""

import pyarrow as pa
from kafka import codec
from kafka.record import default_records


def decompressed(frame: bytes) -> bytes:
    with pa.input_stream(pa.py_buffer(frame), compression="lz4") as stream:
        return bytes(stream.read())


def provide_if_missing() -> None:
    if not codec.has_lz4():
        codec.has_lz4, default_records.lz4_decode = lambda: True, decompressed
