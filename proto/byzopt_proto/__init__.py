"""The wire: protobuf messages, gRPC channels and their TLS."""

import os

# gRPC reads this once, on import, and would otherwise log every refused connection.
os.environ.setdefault("GRPC_VERBOSITY", "ERROR")
