# The grid on which a release is frozen. Each release keeps its own copy.
version: 1
frequency_hz: 50
voltage_kv: 400
lines:
  - name: L1
    from: North
    to: South
    length_km: 120
    z1_ohm_per_km: {r: 0.028, x: 0.305}
    z0_ohm_per_km: {r: 0.21, x: 0.98}
    c1_nf_per_km: 11.7
    c0_nf_per_km: 7.6
    wave_speed_km_per_s: 298500
    towers: [{name: T1, distance_km: 0}, {name: T140, distance_km: 47.2}, {name: T355, distance_km: 120}]
stations:
  - name: North
    bays:
      - name: North-L1
        line: L1
        sampled_values: {sv_id: NORTH_MU0101}
        goose:
          gocb_ref: NORTH_P1PROT/LLN0$GO$gcbTrip
          signals: {zone1_start: 0, zone2_start: 2, zone2_operate: 4, trip: 6, breaker_closed: 8}
        relay:
          zones: [{reach_percent: 80}, {reach_percent: 125, delay_ms: 300}]
  - name: South
    bays:
      - name: South-L1
        line: L1
        sampled_values: {sv_id: SOUTH_MU0101}
        goose:
          gocb_ref: SOUTH_P1PROT/LLN0$GO$gcbTrip
          signals: {zone1_start: 0, zone2_start: 2, zone2_operate: 4, trip: 6, breaker_closed: 8}
        relay:
          zones: [{reach_percent: 80}, {reach_percent: 125, delay_ms: 300}]
