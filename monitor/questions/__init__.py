"""Answers questions about the past, from files or an archive. Each question has a file, and gives a record."""
