"""Loop impedances, and fault distance from power-frequency phasors."""
