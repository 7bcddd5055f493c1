"""The substation service: the bay pipeline, the outbox and the uplink."""
