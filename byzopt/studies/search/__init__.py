"""The search for an attack: seeded trials, and the shrinking of one that succeeds."""
