"""Numerics only: arrays and frozen dataclasses in and out.

Conventions, everywhere in this package:

- Quantities are primary volts, amperes and ohms. Current into the line is positive.
- Six-channel arrays are ordered Ia, Ib, Ic, Va, Vb, Vc, with voltages phase to ground.
- Phasors are RMS, and their angle is measured against a cosine at the nominal frequency that
  peaks on the UTC second.
- Time is integer nanoseconds since 1970 UTC. Distances run from the line's `from_station`.
"""
