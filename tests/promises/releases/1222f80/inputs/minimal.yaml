# yaml-language-server: $schema=grid.schema.json
# The least that locates a fault from both ends: one line, and a merging unit at each end.
frequency_hz: 50
voltage_kv: 220                             # line to line

lines:
  - name: L1
    from: North                             # distances are measured from this station
    to: South
    length_km: 80
    z1_ohm_per_km: {r: 0.06, x: 0.4}        # primary ohms, positive sequence
    z0_ohm_per_km: {r: 0.25, x: 1.2}        # zero sequence

stations:                                   # each runs one gateway, with --station NAME
  - name: North
    bays:
      - name: North-L1
        line: L1
        sampled_values: {sv_id: NORTH_MU0101}   # `bayward inspect CAPTURE` shows a stream's svID
  - name: South
    bays:
      - name: South-L1
        line: L1
        sampled_values: {sv_id: SOUTH_MU0101}
