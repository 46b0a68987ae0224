"""The page: served live, or written as one self-contained file."""
