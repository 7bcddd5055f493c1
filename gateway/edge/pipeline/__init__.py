"""The receiving thread's work: frames in, recordings out."""
