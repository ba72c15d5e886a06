"""One container per member: what all such runtimes share, and Docker, Swarm and Compose."""
