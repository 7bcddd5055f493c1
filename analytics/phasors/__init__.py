"""Fundamental phasors, symmetrical components and frequency."""
