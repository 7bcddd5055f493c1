"""Which section was faulted, from relay alarms and breaker positions."""
