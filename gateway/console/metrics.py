"""`/metrics` of both consoles, in Prometheus's text format. Each scrape reads the state that the pages show."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, Metric, ProcessCollector, generate_latest
from starlette.responses import Response

from bayward.v1 import fault_service_pb2 as api
from bayward.v1.common_pb2 import ClockState
from bayward.v1.heartbeat_pb2 import BayHealth, Heartbeat
from bayward.v1.relay_pb2 import Verdict
from gateway.client import LocatorError
from gateway.edge.service import Gateway
from gateway.locator.service.local_calls import LocalCalls
from gateway.locator.solving.metrics import REGISTRY
from gateway.runtime.errors import InputError
from gateway.runtime.memory import anonymous_bytes
from gateway.security.access import AUTHORITY, CERTIFICATE, Access
from gateway.security.certificates import load_certificates
from gateway.wire.messages import utc_ns

# Each name follows `bayward_`. One that ends in `_total` is a counter, and any other a gauge.
MEANINGS = {
    "stream_frames_total": "Frames received.",
    "stream_gaps_total": "Breaks in the sequence of samples.",
    "stream_lost_samples_total": "Samples that never arrived; for GOOSE, changes of state that were missed.",
    "stream_up": "1 while frames arrive in time.",
    "stream_clock_state": "1 for the state of the merging unit's clock.",
    "gateway_kernel_dropped_frames_total": "Frames that the kernel dropped before the gateway read them.",
    "gateway_malformed_frames_total": "Frames that could not be decoded.",
    "gateway_dropped_recordings_total": "Disturbances whose final report was lost.",
    "gateway_suppressed_recordings_total": "Disturbances left unreported in an event storm.",
    "gateway_receive_lag_seconds": "The longest that a frame waited for the gateway, in the last second.",
    "gateway_outbox_reports": "Reports that await acknowledgement.",
    "gateway_outbox_age_seconds": "How long the oldest of them has waited.",
    "gateway_refused_reports": "Reports that the locator refused, and that are set aside.",
    "gateway_unmatched_streams": "Publishers that belong to no bay.",
    "gateway_alarms": "Alarms that stand now. `bayward status` gives their text.",
    "gateway_records_bytes": "The size of the records folder.",
    "gateway_disk_free_bytes": "Free space on the disk of the data folder.",
    "gateway_locator_up": "1 while the gateway is connected to a locator.",
    "gateway_condition": "1 for the gateway's condition, as the locator judges it.",
    "gateway_last_heard_timestamp_seconds": "When the locator received the gateway's latest heartbeat.",
    "bay_condition": "1 for the bay's condition, as the locator judges it.",
    "relay_last_verdict_timestamp_seconds": "The onset of the bay's latest disturbance with this verdict.",
    "certificate_expiry_timestamp_seconds": "When the service's certificate, or the last of its authorities, expires.",
    "anonymous_memory_bytes": "The part of process_resident_memory_bytes that no file backs.",
    "locator_database_up": "1 if the database answered this scrape.",
}
_RELAY_CHECKS_READ = 1000
_PROCESS = ProcessCollector(registry=None)


class _Scrape:
    def __init__(self) -> None:
        self._families: dict[str, Metric] = {}
        self._seen: set[tuple[str, ...]] = set()

    def add(self, name: str, value: float, **labels: str) -> None:
        """Of two values with the same labels the first stays, because Prometheus refuses a repeat."""
        if (key := (name, *labels.values())) in self._seen:
            return
        self._seen.add(key)
        if name not in self._families:
            kind = "counter" if name.endswith("_total") else "gauge"
            self._families[name] = Metric(f"bayward_{name.removesuffix('_total')}", MEANINGS[name], kind)
        self._families[name].add_sample(f"bayward_{name}", labels, float(value))

    def add_state(self, name: str, label: str, states: Mapping[int, str], state: int, **labels: str) -> None:
        """A series for every state, so that none comes and goes."""
        for number, word in states.items():
            self.add(name, number == state, **labels, **{label: word})

    def collect(self) -> Iterator[Metric]:
        yield from self._families.values()
        yield from _PROCESS.collect()


def _words(constants: Iterable[tuple[str, int]], prefix: str) -> dict[int, str]:
    return {number: name.removeprefix(prefix).lower() for name, number in constants if number}


_CLOCKS = _words(ClockState.items(), "CLOCK_STATE_")
_CONDITIONS = _words(api.Condition.items(), "CONDITION_")
_VERDICTS = _words(Verdict.items(), "VERDICT_")


def station_metrics(gateway: Gateway) -> Response:
    scrape, station, heartbeat = _Scrape(), gateway.station.name, gateway.heartbeat()
    link = gateway.locator_status()
    # The uplink adds these only to the heartbeats that it sends.
    heartbeat.outbox_depth, heartbeat.refused_reports = int(link["waiting"]), int(link["refused"])
    heartbeat.outbox_age_s = gateway.outbox_age_s
    _add_gateway(scrape, station, heartbeat)
    scrape.add("gateway_locator_up", not link["problem"], station=station)
    for bay in heartbeat.bays:
        _add_streams(scrape, station, bay)
    for report in gateway.events.newest():
        if report.complete:
            _add_verdict(scrape, report.bay, report.relay_check.verdict, utc_ns(report))
    _add_certificates(scrape, gateway.access)
    _add_memory(scrape)
    return Response(generate_latest(scrape), media_type=CONTENT_TYPE_PLAIN_0_0_4)


def locator_metrics(calls: LocalCalls, access: Access) -> Response:
    """Also what gateways say of themselves, since a central Prometheus often cannot reach into a station."""
    scrape = _Scrape()
    try:
        health = calls.call(calls.service.ListBays, api.ListBaysRequest())
        newest = api.ListRelayChecksRequest(newest_first=True, page_size=_RELAY_CHECKS_READ)
        checks = calls.call(calls.service.ListRelayChecks, newest)
    except LocatorError:
        health, checks = api.ListBaysResponse(), api.ListRelayChecksResponse()
        scrape.add("locator_database_up", False)
    else:
        scrape.add("locator_database_up", True)
    for gateway in health.gateways:
        station = gateway.station
        scrape.add_state("gateway_condition", "condition", _CONDITIONS, gateway.condition, station=station)
        if gateway.HasField("last_heard_time"):
            heard_s = gateway.last_heard_time.ToNanoseconds() / 1e9
            scrape.add("gateway_last_heard_timestamp_seconds", heard_s, station=station)
        # A silent gateway's last figures would pass for present ones.
        if gateway.condition in (api.CONDITION_HEALTHY, api.CONDITION_DEGRADED):
            _add_gateway(scrape, station, gateway.heartbeat)
    for bay in health.bays:
        scrape.add_state("bay_condition", "condition", _CONDITIONS, bay.condition, station=bay.station, bay=bay.bay)
    for check in checks.relay_checks:
        _add_verdict(scrape, check.bay, check.verdict, check.time.ToNanoseconds())
    _add_certificates(scrape, access)
    _add_memory(scrape)
    return Response(generate_latest(scrape) + generate_latest(REGISTRY), media_type=CONTENT_TYPE_PLAIN_0_0_4)


def _add_memory(scrape: _Scrape) -> None:
    if (held := anonymous_bytes()) is not None:
        scrape.add("anonymous_memory_bytes", held)


def _add_gateway(scrape: _Scrape, station: str, heartbeat: Heartbeat) -> None:
    figures = {
        "kernel_dropped_frames_total": heartbeat.kernel_drops,
        "malformed_frames_total": heartbeat.malformed_frames,
        "dropped_recordings_total": heartbeat.dropped_recordings,
        "suppressed_recordings_total": heartbeat.suppressed_recordings,
        "receive_lag_seconds": heartbeat.receive_lag_s if heartbeat.HasField("receive_lag_s") else None,
        "outbox_reports": heartbeat.outbox_depth,
        "outbox_age_seconds": heartbeat.outbox_age_s,
        "refused_reports": heartbeat.refused_reports,
        "unmatched_streams": len(heartbeat.unmatched_streams),
        "alarms": len(heartbeat.alarms),
        "records_bytes": heartbeat.records_bytes,
        "disk_free_bytes": heartbeat.free_disk_bytes if heartbeat.HasField("free_disk_bytes") else None,
    }
    for name, value in figures.items():
        if value is not None:
            scrape.add(f"gateway_{name}", value, station=station)


def _add_streams(scrape: _Scrape, station: str, bay: BayHealth) -> None:
    for kind, streams in (("sampled_values", bay.sampled_values), ("goose", bay.goose)):
        names: list[str] = []
        for stream in streams:
            # Two streams of a bay may share an svID, and differ only in their address.
            twins = names.count(stream.id)
            names.append(stream.id)
            name = f"{stream.id} #{twins + 1}" if twins else stream.id
            labels = {"station": station, "bay": bay.bay, "kind": kind, "stream": name}
            scrape.add("stream_up", stream.alive, **labels)
            scrape.add("stream_frames_total", stream.frames, **labels)
            scrape.add("stream_lost_samples_total", stream.lost_samples, **labels)
            if kind == "sampled_values":
                scrape.add("stream_gaps_total", stream.gaps, **labels)
                scrape.add_state("stream_clock_state", "state", _CLOCKS, stream.clock, **labels)


def _add_verdict(scrape: _Scrape, bay: str, verdict: int, onset_ns: int) -> None:
    """Give the newest first. A time, unlike a count, survives a restart and is the same at every replica."""
    if verdict in _VERDICTS:
        scrape.add("relay_last_verdict_timestamp_seconds", onset_ns / 1e9, bay=bay, verdict=_VERDICTS[verdict])


def _add_certificates(scrape: _Scrape, access: Access) -> None:
    # A chain needs every link. Of several authorities, as while one replaces another, the latest counts.
    for name, pick in ((CERTIFICATE, min), (AUTHORITY, max)) if access.tls else ():
        expiry_s = 0.0  # an unreadable file is as bad as an expired one
        with suppress(InputError):
            expiry_s = pick(each.not_valid_after_utc for each in load_certificates(access, name)).timestamp()
        scrape.add("certificate_expiry_timestamp_seconds", expiry_s, file=name)
