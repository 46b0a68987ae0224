"""Bytes become rows: decompression and encodings, then lines, then delimited columns or JSON objects."""
