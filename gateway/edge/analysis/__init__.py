"""The analysis thread's work: recordings in, reports out."""
