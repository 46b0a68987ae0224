"""Reads from the file system: files of events, followed folders, standard input, and tables of names or groups."""
