"""What both ends of a gRPC connection agree on: addresses, limits and keepalives."""

import re

import grpc

from gateway.errors import InputError

MAX_REPORT_BYTES = 16_000
MAX_REQUEST_BYTES = 1 << 20
MAX_RESPONSE_BYTES = 64 << 20

# Pings find a half-open connection within 20 s, where TCP alone would take hours.
_KEEPALIVE = (
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.http2.ping_timeout_ms", 10_000),
    ("grpc.http2.max_pings_without_data", 0),
)

SERVER_OPTIONS = (
    *_KEEPALIVE,
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.http2.min_ping_interval_without_data_ms", 5_000),
    ("grpc.max_receive_message_length", MAX_REQUEST_BYTES),
    # Otherwise a second locator binds the same port in silence, and each gets half of the reports.
    ("grpc.so_reuseport", 0),
)

_CHANNEL_OPTIONS = (
    *_KEEPALIVE,
    ("grpc.max_receive_message_length", MAX_RESPONSE_BYTES),
    # A proxy set up for the machine's web traffic must not carry this.
    ("grpc.enable_http_proxy", 0),
    # Otherwise a new channel inherits the backoff of an old one to the same address.
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 2_000),
)

_ADDRESS = re.compile(r"(?P<host>\[[0-9A-Fa-f:.]+(%[\w.-]+)?\]|[\w.-]+):(?P<port>\d{1,5})", re.ASCII)


def split_address(address: str) -> tuple[str, int]:
    """The host and port of HOST:PORT. An IPv6 host keeps its brackets."""
    match = _ADDRESS.fullmatch(address.strip())
    if match is None or int(match["port"]) > 65535:
        raise InputError(f"{address!r} is not an address. Write HOST:PORT, such as 127.0.0.1:50051 or [::1]:50051.")
    return match["host"], int(match["port"])


def open_channel(address: str) -> grpc.Channel:
    """A channel to a locator. It connects when first used."""
    host, port = split_address(address)
    return grpc.insecure_channel(f"dns:///{host}:{port}", options=_CHANNEL_OPTIONS)
