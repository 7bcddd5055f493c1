"""Bayward's gRPC contract."""
