"""What a graph must offer each algorithm, and the proof when it does not."""
