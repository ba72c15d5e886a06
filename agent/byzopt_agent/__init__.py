"""One agent: its protocol, the adversaries that can wrap it, and its gRPC node."""
