# Shots for the bay of practice.scd. What each should cause follows from the bay's relay settings, unless given here.
version: 1
bay: Q1
shots:
  - {type: AG, position_percent: 30, resistance_ohm: 5}
  - {type: BC, position_percent: 65}
  - {type: ABC, position_percent: 50, zone: 1, max_ms: 30}
  - {type: BG, position_percent: 80, name: Edge of zone 1}
  - {type: CAG, position_percent: 100}
  - {type: CG, position_percent: 160, name: Beyond zone 2}
  - {type: AB, position_percent: -10, name: Behind the relay}
