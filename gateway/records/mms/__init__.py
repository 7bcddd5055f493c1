"""Fetching files from relays and recorders over MMS."""
