"""The coordinator: the barrier, the monitor, the record of a run, and their gRPC server."""
