"""How a client or a gateway connects to a locator: addresses, limits and keepalives."""

import re
from typing import TYPE_CHECKING

from bayward._access import AUTHORITY, CERTIFICATE, KEY, PLAIN, Access
from bayward._errors import InputError
from bayward._tls_folder import check_files

if TYPE_CHECKING:
    import grpc

_MAX_RESPONSE_BYTES = 64 << 20

# Pings find a half-open connection within 20 s, where TCP alone would take hours.
KEEPALIVE = (
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.http2.ping_timeout_ms", 10_000),
    ("grpc.http2.max_pings_without_data", 0),
)

_CHANNEL_OPTIONS = (
    *KEEPALIVE,
    ("grpc.max_receive_message_length", _MAX_RESPONSE_BYTES),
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


def _check_reachable(address: str, access: Access) -> None:
    """Refuse now what could never connect: a bad address, unusable certificates, or plain text off loopback."""
    access.require_protection(split_address(address)[0], "the locator at")
    if access.tls:
        check_files(access)


def open_channel(address: str, access: Access = PLAIN) -> "grpc.Channel":
    """A channel to a locator. It connects when first used."""
    import grpc

    _check_reachable(address, access)
    target = "dns:///{}:{}".format(*split_address(address))
    if access.tls is None:
        return grpc.insecure_channel(target, options=_CHANNEL_OPTIONS)
    credentials = grpc.ssl_channel_credentials(access.read(AUTHORITY), access.read(KEY), access.read(CERTIFICATE))
    return grpc.secure_channel(target, credentials, options=_CHANNEL_OPTIONS)
