"""Turns bytes into rows.

The steps are compression.py, encodings.py and lines.py; then parser.py passes each block of lines to json_lines.py or
to delimited.py. For delimited text, layout.py finds the columns, and delimited_block.py and cells.py are fast paths.
"""
