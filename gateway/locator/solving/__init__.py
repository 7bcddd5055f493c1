"""Loads stored reports, has `analytics.location` solve them, and writes the faults."""
