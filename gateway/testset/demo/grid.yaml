# The grid that `bayward demo` simulates: North - Centre - South, with a gateway at each.
frequency_hz: 50
voltage_kv: 400
lines:
  - name: L1
    from: North
    to: Centre
    length_km: 120
    z1_ohm_per_km: {r: 0.028, x: 0.305}
    z0_ohm_per_km: {r: 0.21, x: 0.98}
    c1_nf_per_km: 11.7
    c0_nf_per_km: 7.6
    wave_speed_km_per_s: 298500
  - name: L2
    from: Centre
    to: South
    length_km: 85
    z1_ohm_per_km: {r: 0.032, x: 0.33}
    z0_ohm_per_km: {r: 0.24, x: 1.05}
    c1_nf_per_km: 10.8
    c0_nf_per_km: 7.1
    wave_speed_km_per_s: 298500
stations:
  - name: North
    bays:
      - name: North-L1
        line: L1
        sampled_values: {sv_id: NORTH_MU0101}
        goose:
          - gocb_ref: NORTH_P1PROT/LLN0$GO$gcbTrip
            signals: {zone1_start: 0, zone2_start: 2, zone2_operate: 4, trip: 6, breaker_closed: 8}
        relay:
          zones:
            - {shape: mho, reach_percent: 80, delay_ms: 0}
            - {shape: mho, reach_percent: 125, delay_ms: 300}
  - name: Centre
    bays:
      - name: Centre-L1
        line: L1
        sampled_values: {sv_id: CENTRE_MU0101}
        goose:
          - gocb_ref: CENTRE_P1PROT/LLN0$GO$gcbTrip
            signals: {zone1_start: 0, zone2_start: 2, zone2_operate: 4, trip: 6, breaker_closed: 8}
        relay:
          zones:
            - {shape: mho, reach_percent: 80, delay_ms: 0}
            - {shape: mho, reach_percent: 125, delay_ms: 300}
      - name: Centre-L2
        line: L2
        sampled_values: {sv_id: CENTRE_MU0201}
        goose:
          - gocb_ref: CENTRE_P2PROT/LLN0$GO$gcbTrip
            signals: {zone1_start: 0, zone2_start: 2, zone2_operate: 4, trip: 6, breaker_closed: 8}
        relay:
          zones:
            - {shape: mho, reach_percent: 80, delay_ms: 0}
            - {shape: mho, reach_percent: 125, delay_ms: 300}
  - name: South
    bays:
      - name: South-L2
        line: L2
        sampled_values: {sv_id: SOUTH_MU0201}
        goose:
          - gocb_ref: SOUTH_P2PROT/LLN0$GO$gcbTrip
            signals: {zone1_start: 0, zone2_start: 2, zone2_operate: 4, trip: 6, breaker_closed: 8}
        relay:
          zones:
            - {shape: mho, reach_percent: 80, delay_ms: 0}
            - {shape: mho, reach_percent: 125, delay_ms: 300}
