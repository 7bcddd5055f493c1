"""Wiring errors that show in the steady phasors of a loaded bay, or of both ends of its line."""
