"""Code generated from the `bayward.v1` protos."""
