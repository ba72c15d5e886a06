"""Docker Compose projects: how one is written, and what its containers run."""
