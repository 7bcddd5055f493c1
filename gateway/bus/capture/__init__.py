"""Frames from network interfaces and capture files."""
