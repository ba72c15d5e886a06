"""The coordinator as a process: its gRPC service, its clock, and its launcher."""
