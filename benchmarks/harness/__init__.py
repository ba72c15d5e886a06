"""Shared by the benchmarks: scenarios, timed runs, and the formatting of results."""
