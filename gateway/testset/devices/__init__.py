"""Simulated merging units and relays."""
