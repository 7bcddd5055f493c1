"""Travelling waves: time tags of their fronts, and fault position from those."""
