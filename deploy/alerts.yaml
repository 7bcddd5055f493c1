# Prometheus alert rules. Give the scrape jobs names that start with `bayward`.
# A gateway's figures come from itself and from every locator, so those rules reduce them to one for each station.
groups:
  - name: bayward
    rules:
      - alert: BaywardDown
        expr: up{job=~"bayward.*"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer. See its journal."
      - alert: BaywardGatewaySilent
        expr: max by (station, condition) (bayward_gateway_condition{condition=~"stale|stopped|never_heard"}) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The gateway at {{ $labels.station }} is {{ $labels.condition }}, so its faults do not arrive."
      - alert: BaywardGatewayDegraded
        expr: max by (station) (bayward_gateway_condition{condition="degraded"}) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The gateway at {{ $labels.station }} is degraded. `bayward status` says why."
      - alert: BaywardBayDegraded
        expr: max by (station, bay) (bayward_bay_condition{condition="degraded"}) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Bay {{ $labels.bay }} is degraded. `bayward status` says why."
      - alert: BaywardGatewayAlarm
        expr: max by (station) (bayward_gateway_alarms) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The gateway at {{ $labels.station }} has an alarm. Its console gives the text."
      - alert: BaywardStreamSilent
        expr: bayward_stream_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.stream }} of bay {{ $labels.bay }} is silent. Run `bayward check` there."
      - alert: BaywardSamplesLost
        expr: increase(bayward_stream_lost_samples_total[10m]) > 10
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} loses samples. Check the switch and the fibre."
      - alert: BaywardClockUnlocked
        expr: bayward_stream_clock_state{state=~"local|none"} == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The clock of {{ $labels.stream }} is not locked to UTC. Check the station clock."
      - alert: BaywardKernelDrops
        expr: max by (station) (increase(bayward_gateway_kernel_dropped_frames_total[10m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "The gateway at {{ $labels.station }} cannot keep up. Run `bayward doctor` there."
      - alert: BaywardReceiveLag
        expr: max by (station) (bayward_gateway_receive_lag_seconds) > 0.25
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Frames wait long at {{ $labels.station }}. Give the gateway processors of its own."
      - alert: BaywardMalformedFrames
        expr: max by (station) (increase(bayward_gateway_malformed_frames_total[10m])) > 10
        labels: {severity: warning}
        annotations:
          summary: "Malformed frames arrive at {{ $labels.station }}. Run `bayward check` there."
      - alert: BaywardRecordingsDropped
        expr: max by (station) (increase(bayward_gateway_dropped_recordings_total[1h])) > 0
        labels: {severity: critical}
        annotations:
          summary: "A disturbance at {{ $labels.station }} went unreported. See the gateway's journal."
      - alert: BaywardLocatorUnreachable
        expr: bayward_gateway_locator_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The gateway at {{ $labels.station }} reaches no locator. Run `bayward doctor` there."
      - alert: BaywardOutboxStuck
        expr: max by (station) (bayward_gateway_outbox_age_seconds) > 300
        labels: {severity: critical}
        annotations:
          summary: "Reports wait at {{ $labels.station }}. Check the link and the locator's database."
      - alert: BaywardReportsRefused
        expr: max by (station) (bayward_gateway_refused_reports) > 0
        labels: {severity: warning}
        annotations:
          summary: "Reports from {{ $labels.station }} are refused. `bayward status` says why."
      - alert: BaywardDiskLow
        expr: min by (station) (bayward_gateway_disk_free_bytes) < 2 ^ 30
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The disk at {{ $labels.station }} has less than 1 GiB free."
      - alert: BaywardCertificateExpires
        expr: bayward_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.file }} of {{ $labels.instance }} is unreadable or ends within 30 days. Renew it."
      - alert: BaywardRelayIncorrect
        expr: time() - max by (bay) (bayward_relay_last_verdict_timestamp_seconds{verdict="incorrect"}) < 86400
        labels: {severity: warning}
        annotations:
          summary: "The relay of bay {{ $labels.bay }} acted wrongly in the last day. See the console."
      - alert: BaywardDatabaseFailing
        expr: bayward_locator_database_up == 0 or increase(bayward_locator_database_errors_total[5m]) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot use its database. Reports wait at the gateways."
      - alert: BaywardLocationSlow
        expr: histogram_quantile(0.5, sum by (le) (increase(bayward_location_latency_seconds_bucket[1h]))) > 2.5
        labels: {severity: warning}
        annotations:
          summary: "Most faults of the last hour took over 2.5 s to locate. Check links and clocks."
