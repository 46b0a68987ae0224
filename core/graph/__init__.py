"""Events, vertex ids, sets of edges and the transitions between them, all held as arrays."""
