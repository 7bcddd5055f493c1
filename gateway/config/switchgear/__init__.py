"""Breakers and protection functions in the grid file."""
