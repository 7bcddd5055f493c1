# A station with two buses and a transformer. Try:
#   bayward diagnose --grid configs/switchgear.yaml 87T Q3 North-L1/zone2 North-L1
frequency_hz: 50
voltage_kv: 400
lines:
  - {name: L1, from: North, to: South, length_km: 120, z1_ohm_per_km: {r: 0.025, x: 0.3}, z0_ohm_per_km: {r: 0.2, x: 1}}
stations:
  - name: North                             # one bus, and the breaker North-L1, are implied
    bays:
      - name: North-L1
        line: L1
        goose: {gocb_ref: NORTH_P1/LLN0$GO$gcb, signals: {zone1_operate: 0, zone2_operate: 1, breaker_closed: 2}}

  - name: South
    buses: [South 400, South 110]
    transformers: [T1]
    bays:
      - name: South-L1
        line: L1
        goose: {gocb_ref: SOUTH_P1/LLN0$GO$gcb, signals: {zone1_operate: 0, zone2_operate: 1, breaker_closed: 2}}
      - name: South-T1                      # no line: GOOSE only
        goose: {gocb_ref: SOUTH_T1/LLN0$GO$gcb, signals: {diff: 0, bus_diff: 1, hv_closed: 2, lv_closed: 3, dc: 4}}
    breakers:
      - {name: Q1, between: [South 400, L1], bay: South-L1}
      - {name: Q2, between: [South 400, T1], bay: South-T1, signal: hv_closed}
      - {name: Q3, between: [South 110, T1], bay: South-T1, signal: lv_closed}
    protection:
      - {name: 87T, kind: differential, protects: T1, bay: South-T1, signal: diff}
      - {name: 87B, kind: differential, protects: South 400, bay: South-T1, signal: bus_diff}
    dc_alarm: {bay: South-T1, signal: dc}
