"""Turns bytes into rows. Start at decoder.py, which serves files, pipes and Kafka alike.

Bytes become blocks of UTF-8 lines through compression.py, encodings.py, json_documents.py and lines.py. The decoder
passes each block to one of three parsers: json_lines.py, key_values.py or delimited.py. For delimited text, layout.py
finds the columns, with headerless.py if they have no names. other_kinds.py says which records are no edges
and which are bad. writer.py goes the other way, for simulated events.
"""
