"""A container for each member: what all such runtimes share, and those that need only Docker."""
