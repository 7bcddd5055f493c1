# Lines as they are built, typed from what an engineer has at hand. docs/grid-file.md lists all keys.
frequency_hz: 60
voltage_kv: 345                             # of every line that states none
rotation: ACB
junctions: [Creek Tap]                      # three legs meet here, with no breaker

line_types:
  - name: H-frame
    geometry:
      transposed: false
      phases:
        a: {x_m: -8.2, height_m: 21}
        b: {x_m: 0, height_m: 21}
        c: {x_m: 8.2, height_m: 21}
      conductor: {diameter_mm: 30.4, gmr_mm: 12.3, r_ohm_per_km: 0.062, sag_m: 9, bundle: 2, bundle_spacing_mm: 457}
      earth_wires:
        - {x_m: -5.5, height_m: 28, diameter_mm: 11, r_ohm_per_km: 1.5, sag_m: 7}
        - {x_m: 5.5, height_m: 28, diameter_mm: 11, r_ohm_per_km: 1.5, sag_m: 7}
      earth_resistivity_ohm_m: 150
  - name: Wood pole
    z1_ohm_per_mile: {r: 0.119, x: 0.77}
    z0_ohm_per_mile: {r: 0.52, x: 2.41}
    c1_nf_per_mile: 14.6

lines:
  - name: L1
    from: North
    to: South
    length_miles: 142
    type: H-frame
    shunt_reactors: {station: South, mvar: 50}
    towers:
      - {name: T211, distance_miles: 41.2}
      - {name: T212, distance_miles: 41.4}

  - name: L2                                # from the relay's settings
    from: North
    to: West
    length_miles: 61.5
    z1_secondary_ohm: {magnitude: 4.92, angle_degrees: 85}
    k0: {magnitude: 0.71, angle_degrees: -14}   # (Z0 - Z1) / (3 Z1)
    current_ratio: 400
    voltage_ratio: 3000

  - {name: L3 South, from: South, to: Creek Tap, voltage_kv: 138, length_miles: 18.4, type: Wood pole}
  - {name: L3 Mill, from: Mill, to: Creek Tap, voltage_kv: 138, length_miles: 11, type: Wood pole}
  - name: L3 Quarry                         # the tap; Quarry has no recorder
    from: Creek Tap
    to: Quarry
    voltage_kv: 138
    sections:                               # the line's length is their sum
      - {length_miles: 2.5, type: Wood pole}
      - length_km: 0.8                      # a cable, with the impedance of its whole length
        z1_ohm: {r: 0.03, x: 0.15}
        z0_ohm: {r: 0.14, x: 0.06}
        c1_nf_per_km: 190

stations:
  - name: North
    bays:
      - name: North-L1                      # breaker-and-a-half
        line: L1
        breakers: [North Q1, North Q2]
        sampled_values:
          - {sv_id: NORTH_BUS1}
          - {sv_id: NORTH_TIE, adds: true}
        goose:
          gocb_ref: NORTH_P1/LLN0$GO$gcb
          signals: {zone1_operate: 0, zone2_operate: 1, breaker_closed_1: 2, breaker_closed_2: 3}
      - name: North-L2
        line: L2
        breakers: [North Q3, North Q2]      # both bays name Q2, so it is the tie between their lines
        sampled_values:
          - {sv_id: NORTH_BUS2}
          - {sv_id: NORTH_TIE, adds: true, amperes_per_count: -0.001}   # what enters L1 leaves L2

  - name: South
    bays:
      - {name: South-L1, line: L1, sampled_values: {sv_id: SOUTH_MU01}}
      - {name: South-L3, line: L3 South, sampled_values: {sv_id: SOUTH_MU03}}

  - name: Mill
    bays:
      - name: Mill-L3
        line: L3 Mill
        records: {device: SEL-311C, signals: {zone1_operate: M1P + Z1G, trip: TRIP}}
