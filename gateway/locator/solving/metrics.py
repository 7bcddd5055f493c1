"""What a locator's process counts as it works."""

from prometheus_client import CollectorRegistry, Counter, Histogram

REGISTRY = CollectorRegistry()

REPORTS = Counter("bayward_locator_reports", "Reports received, by outcome.", ["outcome"], registry=REGISTRY)
for _outcome in ("stored", "repeated", "refused"):
    REPORTS.labels(_outcome)  # from zero, or Prometheus would miss the first
DATABASE_ERRORS = Counter("bayward_locator_database_errors", "Writes that failed.", registry=REGISTRY)
LOCATION_LATENCY = Histogram(
    "bayward_location_latency_seconds",
    "From a fault's inception until its first distance was committed.",
    buckets=(0.1, 0.15, 0.25, 0.5, 1, 2.5, 10, 60, 3600),
    registry=REGISTRY,
)
