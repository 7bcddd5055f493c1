"""To and from protobuf, and the gRPC transport."""
