bay: North-L1
pause_ms: 300
max_lag_ms: 300
shots: [{type: AG, position_percent: 40, name: Zone 1}]
