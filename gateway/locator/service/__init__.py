"""The locator's gRPC services."""
