"""Standalone programs that byzopt is compared with. None imports the benchmark harness."""
