"""What `bayward doctor` looks at. Every check only reads."""

import ctypes
import os
import shutil
import socket
import struct
import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, NamedTuple

import grpc

from gateway.client import LocatorClient, LocatorError
from gateway.config.grid import StationConfig
from gateway.runtime.errors import InputError
from gateway.runtime.text import quoted
from gateway.security.access import AUTHORITY, CERTIFICATE, Access
from gateway.security.certificates import check_folder, identity_of, load_certificates, withdrawn_serials

# As in gateway.bus.capture.live, which cannot be imported without Numba making folders for its cache.
RING_BYTES = 64 << 20
_QUIET_RING_S = 4.0
_RING_BYTES_PER_FRAME = 246  # measured with 9-2LE frames: see docs/process-bus.md
_AMPLE_RING_S, _LEAST_RING_S = 1.0, 0.25
_AMPLE_DISK_BYTES, _LEAST_DISK_BYTES = 1 << 30, 100 << 20
_RENEW_DAYS = 30
_LOCATOR_PATIENCE_S = 3.0
_SIOCGIFFLAGS, _IFF_UP, _IFF_RUNNING = 0x8913, 0x1, 0x40
_TIME_ERROR = 5


class Finding(NamedTuple):
    check: str
    result: Literal["ok", "warning", "problem", "skipped"]
    found: str
    remedy: str = ""


def skipped(check: str, option: str) -> Finding:
    return Finding(check, "skipped", f"It needs {option}.")


def rights() -> Finding:
    if sys.platform != "linux":
        return Finding("rights", "problem", "Live capture needs Linux.", "Use --replay or --watch on this machine.")
    grant = "Run it as a user of its own with AmbientCapabilities=CAP_NET_RAW, as bayward-gateway.service does."
    try:
        socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0).close()  # with protocol 0 it receives nothing
    except OSError as error:
        return Finding("rights", "problem", f"This process may not capture: {error.strerror}.", grant)
    if os.geteuid() == 0:
        return Finding("rights", "warning", "This is root, which is more than a gateway needs.", grant)
    return Finding("rights", "ok", "This process may capture, and is not root.")


def interface(name: str) -> Finding:
    present = [each for _, each in socket.if_nameindex()]
    if name not in present:
        return Finding("interface", "problem", f"There is no {quoted(name)}.", f"Choose from: {', '.join(present)}.")
    if sys.platform != "linux":
        return skipped("interface", "Linux")
    import fcntl

    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        answer = fcntl.ioctl(probe, _SIOCGIFFLAGS, struct.pack("16s24x", os.fsencode(name)))
    (flags,) = struct.unpack_from("H", answer, 16)
    if not flags & _IFF_UP:
        return Finding("interface", "problem", f"{name} is down.", f"Run `ip link set {name} up`, and do so at boot.")
    if not flags & _IFF_RUNNING:
        return Finding("interface", "problem", f"{name} has no carrier.", "Check the cable and the switch's port.")
    return Finding("interface", "ok", f"{name} is up. `bayward check` shows what arrives on it.")


def ring(station: StationConfig, nominal_hz: float, interfaces: int) -> Finding:
    """The worst case: one sample a frame, and every stream on every interface."""
    rates_hz = {
        (stream.sv_id, stream.app_id, stream.destination, stream.vlan_id): stream.rate_hz
        for bay in station.bays
        for stream in bay.sampled_values
    }
    frames_per_s = sum(rate_hz or 80 * nominal_hz for rate_hz in rates_hz.values()) * max(interfaces, 1)
    bridged_s = min(RING_BYTES / _RING_BYTES_PER_FRAME / max(frames_per_s, 1), _QUIET_RING_S)
    found = f"{RING_BYTES >> 20} MiB bridge a stall of {bridged_s:.2f} s at {frames_per_s:.0f} frames a second."
    if None in rates_hz.values():
        found += " A stream without rate_hz is taken as 80 samples a cycle."
    if bridged_s >= _AMPLE_RING_S:
        return Finding("ring", "ok", found)
    remedy = "Give the gateway processors of its own, and have the switch send it only the streams that it needs."
    return Finding("ring", "warning" if bridged_s >= _LEAST_RING_S else "problem", found, remedy)


def time_source() -> Finding:
    if sys.platform != "linux":
        return skipped("time source", "Linux")
    # A struct timex of zeros asks for no change.
    state = ctypes.CDLL(None, use_errno=True).adjtimex(ctypes.create_string_buffer(512))
    if state < 0:
        found = f"The clock's state cannot be read: {os.strerror(ctypes.get_errno())}."
        return Finding("time source", "warning", found, "Look at it with `timedatectl`.")
    if state == _TIME_ERROR:
        remedy = "Run ptp4l and phc2sys, or chrony. Samples carry no second, so this clock must supply it."
        return Finding("time source", "problem", "Nothing keeps the system clock synchronised.", remedy)
    return Finding("time source", "ok", "The kernel says that the system clock is synchronised.")


def disk(data: Path) -> Finding:
    try:
        nearest = next(path for path in (data, *data.absolute().parents) if path.exists())
        free_bytes = shutil.disk_usage(nearest).free
        if not nearest.is_dir():
            return Finding("disk", "problem", f"{nearest} is not a folder.", "Give --data a folder.")
        own = [path for path in (data / "outbox.sqlite", data / "records") if path.exists()]
    except OSError as error:
        return Finding("disk", "problem", f"{data}: {error.strerror}.", "Let the gateway's user reach and own it.")
    for path in (nearest, *own):
        if not os.access(path, os.W_OK):
            return Finding("disk", "problem", f"This user may not write {path}.", f"Give {data} to the gateway's user.")
    found = f"{nearest} can be written, and has {free_bytes / 2**30:.2f} GiB free."
    if free_bytes >= _AMPLE_DISK_BYTES:
        return Finding("disk", "ok", found)
    result: Literal["warning", "problem"] = "warning" if free_bytes >= _LEAST_DISK_BYTES else "problem"
    return Finding("disk", result, found, "Free at least 1 GiB, or put --data on a larger disk.")


def certificates(access: Access, station: str | None) -> Finding:
    issue = f"Issue it again: bayward certs issue AUTHORITY --gateway {station or 'STATION'} --out {access.tls}"
    try:
        identity = identity_of(check_folder(access))
        authority_ends = max(each.not_valid_after_utc for each in load_certificates(access, AUTHORITY))
        chain_ends = min(each.not_valid_after_utc for each in load_certificates(access, CERTIFICATE))
        withdrawn = (identity.issuer, identity.serial) in withdrawn_serials(access)
    except (InputError, OSError) as error:
        return Finding("certificates", "problem", f"{error}.", f"Let this user read the folder. Or: {issue}")
    if withdrawn:
        return Finding("certificates", "problem", f"The certificate of {quoted(identity.name)} is withdrawn.", issue)
    if station is not None and identity.station != station:
        found = f"The certificate of {quoted(identity.name)} may not report for {quoted(station)}."
        return Finding("certificates", "problem", found, issue)
    ends, whose = min((chain_ends, "certificate"), (authority_ends, "authority"))
    found, days = f"The {whose} is valid until {ends:%Y-%m-%d}.", (ends - datetime.now(UTC)).days
    if days >= _RENEW_DAYS:
        return Finding("certificates", "ok", found)
    remedy = issue if whose == "certificate" else "Make a new authority, and issue every certificate from it."
    return Finding("certificates", "warning" if days >= 0 else "problem", found, remedy)


def locator(address: str, access: Access, station: str | None) -> Finding:
    try:
        with LocatorClient(address, tls=access.tls, insecure=access.insecure, timeout_s=_LOCATOR_PATIENCE_S) as client:
            client.health(station or "")
    except LocatorError as error:
        if error.code == grpc.StatusCode.NOT_FOUND:
            return Finding("locator", "problem", str(error), "Give the locator the same grid file, and reload it.")
        # A gateway's certificate may not read, and to be told so shows that it was accepted.
        if error.code != grpc.StatusCode.PERMISSION_DENIED:
            remedy = "Check the address, the firewall, and that both ends have certificates of one authority."
            return Finding("locator", "problem", str(error), remedy)
    except InputError as error:
        return Finding("locator", "problem", str(error), "Correct --locator or --tls.")
    return Finding("locator", "ok", f"{address} answers{', and accepts the certificate' if access.tls else ''}.")
