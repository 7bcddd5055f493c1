"""Fault location from first arrivals anywhere in the network, and where to put the recorders."""
