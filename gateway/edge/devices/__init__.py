"""Records from relays and recorders, dropped in a folder or fetched."""
