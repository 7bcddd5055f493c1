"""Relay consistency: a reference distance relay, and the comparison of a real one with it."""
