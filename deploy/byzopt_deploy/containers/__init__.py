"""A container for each member: on one Docker engine, on a Swarm, or under Compose."""
