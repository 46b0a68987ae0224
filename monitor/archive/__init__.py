"""Keeps closed windows as Parquet, with what the monitor made of them. docs/archive.md describes the files.

layout.py names the files, writing.py adds to them, and reading.py reads them. Nothing here affects what pages.
"""
