"""The demo's grid, its faults and its services."""
