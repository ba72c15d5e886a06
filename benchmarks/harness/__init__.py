"""What the benchmarks share: scenarios, ways to run them, and ways to state a figure."""
