"""Turns bytes into rows.

The steps are compression.py, encodings.py, json_documents.py and lines.py. Then parser.py passes each block of lines to
a parser of records (json_lines.py or key_values.py) or to delimited.py. For delimited text, layout.py finds the
columns, with headerless.py if they have no names, and delimited_block.py and cells.py are fast paths.
"""
