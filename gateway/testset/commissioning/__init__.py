"""Test plans: their shots, playing them, and the verdicts."""
