# An example grid. Every gateway and the locator read the same file; docs/grid-file.md lists all keys.
frequency_hz: 60
voltage_kv: 500                             # line to line

lines:
  - name: L1
    from: North                             # distances are measured from this station
    to: South
    length_km: 135.9
    z1_ohm_per_km: {r: 0.025, x: 0.308}     # primary ohms, positive sequence
    z0_ohm_per_km: {r: 0.197, x: 1.359}     # zero sequence
    c1_nf_per_km: 13.9                      # optional, like the next two
    c0_nf_per_km: 6.85
    wave_speed_km_per_s: 298880

  - name: L2
    from: South
    to: East                                # not listed under `stations`, so it has no gateway
    length_km: 84
    z1_ohm_per_km: {r: 0.025, x: 0.326}
    z0_ohm_per_km: {r: 0.199, x: 1.504}
    c1_nf_per_km: 13.1
    sections:                               # in order from South; what a section leaves out comes from the line
      - {length_km: 80}
      - length_km: 4                        # a cable
        z1_ohm_per_km: {r: 0.012, x: 0.19}
        z0_ohm_per_km: {r: 0.09, x: 0.07}
        c1_nf_per_km: 210
        wave_speed_km_per_s: 185000

stations:
  - name: North
    bays:
      - name: North-L1
        line: L1                            # current into the line is positive
        sampled_values: {sv_id: NORTH_MU0101}   # 9-2LE layout and scaling; the rate is detected
        goose:
          - gocb_ref: NORTH_P1PROT/LLN0$GO$gcbTrip
            # Positions in allData, from 0
            signals: {zone1_start: 0, zone2_start: 2, zone2_operate: 4, trip: 6, breaker_closed: 8}
        wave_recorder: {station: North, device: TW-L1}   # the first two fields of its CFG files
        relay:
          zones:
            - {shape: mho, reach_percent: 80, delay_ms: 0}
            - {shape: mho, reach_percent: 125, delay_ms: 300}

  - name: South
    bays:
      - name: South-L1
        line: L1
        sampled_values: {sv_id: SOUTH_MU0101}

      - name: South-L2
        line: L2
        sampled_values:                     # currents from one merging unit, voltages from another
          - sv_id: SOUTH_MU0201
            app_id: 0x4002                  # a frame must match each address field that is given
            destination_mac: 01:0C:CD:04:00:02
            channels: {ia: 0, ib: 1, ic: 2}
            amperes_per_count: -0.001       # these current transformers face the busbar
          - sv_id: SOUTH_MU0901
            channels: {va: 4, vb: 5, vc: 6}
        trigger: {fault_current_a: 400}
