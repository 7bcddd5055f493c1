"""Bayward's gRPC contract in `v1`, and a client in `client`. Nothing is imported here, so commands start quickly."""
