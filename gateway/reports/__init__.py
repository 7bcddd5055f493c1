"""Printable reports and CSV exports."""
