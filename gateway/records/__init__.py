"""Disturbance records in COMTRADE."""
