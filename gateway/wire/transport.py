"""What both ends of a gRPC connection agree on. The connecting end's half comes from the client's package."""

from bayward._channel import KEEPALIVE, open_channel, split_address

__all__ = ["MAX_REPORT_BYTES", "MAX_REQUEST_BYTES", "SERVER_OPTIONS", "open_channel", "split_address"]

MAX_REPORT_BYTES = 16_000
MAX_REQUEST_BYTES = 1 << 20

SERVER_OPTIONS = (
    *KEEPALIVE,
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.http2.min_ping_interval_without_data_ms", 5_000),
    ("grpc.max_receive_message_length", MAX_REQUEST_BYTES),
    ("grpc.max_concurrent_streams", 256),  # on one connection
    ("grpc.max_allowed_incoming_connections", 10_000),
    # Otherwise a second locator binds the same port in silence, and each gets half of the reports.
    ("grpc.so_reuseport", 0),
)
