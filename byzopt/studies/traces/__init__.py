"""Message traces: every message of one round of a recorded run."""
