"""The wire: protobuf messages, gRPC channels and their TLS."""
