"""Rows become events: which fields hold an event in each log format, and how times and weights are read."""
