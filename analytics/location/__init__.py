"""Distances with their uncertainty, and how several become one."""
