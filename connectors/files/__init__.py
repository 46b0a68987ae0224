"""The file system: event files, standard input, lookup tables and the state directory."""
