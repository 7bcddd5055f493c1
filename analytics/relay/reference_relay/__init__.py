"""The reference distance relay: its phasors, zones and logic, and the margins within which a sound relay may differ."""
