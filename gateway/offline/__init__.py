"""Gateways and a locator in one process, on recorded files."""
