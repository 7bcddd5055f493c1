"""Sampled Values (IEC 61850-9-2): frames in, ordered and timed samples out."""
