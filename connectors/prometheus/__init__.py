"""Reads edges from the counters in a Prometheus: samples, then their increases, then the sums of each window."""
