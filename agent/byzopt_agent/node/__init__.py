"""An agent as a process: gRPC streams and a real clock around the protocol core."""
