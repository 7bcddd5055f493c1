"""Frames from Linux network interfaces, through an AF_PACKET TPACKET_V3 ring. Nothing here transmits."""

import contextlib
import errno
import fcntl
import mmap
import select
import socket
import struct
import sys
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import numpy as np

from analytics.kernels import frame_kernel
from analytics.waveform import NS_PER_S
from gateway.bus.capture.bpf_filter import attach_filter
from gateway.bus.capture.link import LINK_ETHERNET, add_frame, empty_block, first_frames, read_unsigned
from gateway.bus.frames import UNKNOWN, FrameBlock
from gateway.runtime.errors import InputError

MAX_INTERFACES = 16
RING_BYTES = 64 << 20
# A block is handed over when it is full or _RETIRE_MS old, so a quiet bus fills the ring in 512 × 8 ms.
_BLOCK_BYTES = 128 << 10
_RETIRE_MS = 8
_BLOCKS_PER_READ = 16
_INTERFACE_CHECK_S = 1.0

# From linux/if_packet.h.
_ETH_P_ALL = 3
_SOL_PACKET = 263
_ADD_MEMBERSHIP, _DROP_MEMBERSHIP, _RX_RING, _STATISTICS, _VERSION = 1, 2, 5, 6, 10
_MEMBERSHIP_PROMISCUOUS = 1
_TPACKET_V3 = 2
_STATUS_KERNEL, _STATUS_USER, _STATUS_VLAN_VALID = 0, 1, 16
_BLOCK_HEADER = struct.Struct("8xIII")  # status, frames, offset of the first
_STATUS_AT = 8
_FRAME_HEADER_BYTES = 48
_GET_FLAGS, _FLAG_RUNNING = 0x8913, 0x40  # SIOCGIFFLAGS, IFF_RUNNING
_BIG_ENDIAN = sys.byteorder == "big"


@frame_kernel
def walk_ring_block(block: FrameBlock, row: int, at: int, end: int, frames: int) -> int:
    """Add `frames` frames, each behind a tpacket3_hdr, from `block.data[at:end]`. Returns the next free row."""
    data = block.data
    for _ in range(frames):
        if at + _FRAME_HEADER_BYTES > end or row >= len(block.start):
            break
        start, size = at + read_unsigned(data, at + 24, 2, _BIG_ENDIAN), read_unsigned(data, at + 12, 4, _BIG_ENDIAN)
        if start + size > end:
            break
        seconds, fraction_ns = read_unsigned(data, at + 4, 4, _BIG_ENDIAN), read_unsigned(data, at + 8, 4, _BIG_ENDIAN)
        vlan = UNKNOWN
        if read_unsigned(data, at + 20, 4, _BIG_ENDIAN) & _STATUS_VLAN_VALID:
            vlan = read_unsigned(data, at + 32, 4, _BIG_ENDIAN) & 0xFFF
        row = add_frame(block, row, start, size, LINK_ETHERNET, vlan, seconds * NS_PER_S + fraction_ns)
        at += read_unsigned(data, at, 4, _BIG_ENDIAN)
    return row


class LiveCapture:
    """Listens from construction on. All interfaces share one ring, so their frames come merged in order of arrival.

    One thread reads and closes; any thread may ask for `kernel_drops`.
    """

    def __init__(
        self, interfaces: Sequence[str], *, ring_bytes: int = RING_BYTES, may_be_absent: Sequence[str] = ()
    ) -> None:
        self.interfaces = tuple(dict.fromkeys(interfaces))
        _check_interfaces(self.interfaces, may_be_absent)
        self._block_count = max(2, ring_bytes // _BLOCK_BYTES)
        self._next_block = 0
        self._borrowed: list[int] = []
        self._indexes: list[int] = []
        self._check_due_s = 0.0
        self._drops = 0
        self._drops_lock = threading.Lock()
        self._socket = _open_socket(self.interfaces)
        try:
            self._follow_interfaces()
            # Compile now: frames would pile up in the ring meanwhile.
            walk_ring_block(empty_block(np.zeros(1, np.uint8), 1), 0, 0, 0, 0)
            self._socket.setsockopt(_SOL_PACKET, _VERSION, _TPACKET_V3)
            # Setting up the ring also discards whatever was queued before the filter was in place.
            request = struct.pack("7I", *(_BLOCK_BYTES, self._block_count) * 2, _RETIRE_MS, 0, 0)
            self._socket.setsockopt(_SOL_PACKET, _RX_RING, request)
            self._ring = mmap.mmap(self._socket.fileno(), self._block_count * _BLOCK_BYTES)
            self._take_drops()
        except OSError as error:
            self._socket.close()
            raise InputError(f"Cannot set up capture on {', '.join(self.interfaces)}: {error.strerror}.") from error
        self._data = np.frombuffer(self._ring, np.uint8)
        self._poll = select.poll()
        self._poll.register(self._socket, select.POLLIN)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._socket.fileno() < 0:
            return
        # A block that a caller still holds keeps the ring mapped and the socket alive, so make that inert first.
        attach_filter(self._socket, [])
        self._set_promiscuous([])
        with self._drops_lock:
            self._drops += self._take_drops()
            self._socket.close()
        del self._data
        with contextlib.suppress(BufferError):
            self._ring.close()

    @property
    def kernel_drops(self) -> int:
        """The SV and GOOSE frames lost so far because the ring was full."""
        with self._drops_lock:
            if self._socket.fileno() >= 0:
                self._drops += self._take_drops()
            return self._drops

    def alarms(self) -> list[str]:
        """A sentence for each interface that is absent or has no link."""
        alarms = []
        for name in self.interfaces:
            try:
                answer = fcntl.ioctl(self._socket, _GET_FLAGS, struct.pack("16s24x", name.encode()))
            except OSError:
                alarms.append(f"Interface {name} is absent.")
            else:
                if not struct.unpack_from("16xH", answer)[0] & _FLAG_RUNNING:
                    alarms.append(f"Interface {name} is down.")
        return alarms

    def read(self, timeout_s: float) -> FrameBlock | None:
        """The frames that are waiting, or None if none come in time. The block is good until the next call."""
        deadline_s = time.monotonic() + timeout_s
        while True:
            if time.monotonic() >= self._check_due_s:
                with contextlib.suppress(OSError):  # an interface vanished halfway; the next check settles it
                    self._follow_interfaces()
            if (block := self._take_blocks()) is not None:
                return block
            if (left_s := deadline_s - time.monotonic()) <= 0:
                return None
            for _, events in self._poll.poll(1000 * min(left_s, _INTERFACE_CHECK_S)):
                if events & select.POLLERR:  # the interface went down; reading the error clears it
                    self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)

    def _take_blocks(self) -> FrameBlock | None:
        """Give the borrowed ring blocks back to the kernel, and borrow those that it has filled."""
        for at in self._borrowed:
            struct.pack_into("I", self._ring, at + _STATUS_AT, _STATUS_KERNEL)
        self._borrowed.clear()
        while len(self._borrowed) < min(_BLOCKS_PER_READ, self._block_count):
            at = self._next_block * _BLOCK_BYTES
            if not _BLOCK_HEADER.unpack_from(self._ring, at)[0] & _STATUS_USER:
                break
            self._borrowed.append(at)
            self._next_block = (self._next_block + 1) % self._block_count
        if not self._borrowed:
            return None
        headers = [_BLOCK_HEADER.unpack_from(self._ring, at) for at in self._borrowed]
        block, rows = empty_block(self._data, sum(frames for _, frames, _ in headers)), 0
        for at, (_, frames, first) in zip(self._borrowed, headers, strict=True):
            rows = walk_ring_block(block, rows, at + first, at + _BLOCK_BYTES, frames)
        return first_frames(block, rows) if rows else None

    def _take_drops(self) -> int:
        """The kernel's count, which starts again from zero at each reading."""
        return int(struct.unpack("3I", self._socket.getsockopt(_SOL_PACKET, _STATISTICS, 12))[1])

    def _follow_interfaces(self) -> None:
        """Listen to whichever interfaces bear our names now: one that is plugged in again has a new index."""
        self._check_due_s = time.monotonic() + _INTERFACE_CHECK_S
        indexes = [index for name in self.interfaces if (index := _index_of(name))]
        if indexes == self._indexes:
            return
        attach_filter(self._socket, indexes)
        if indexes and len(self.interfaces) == 1:  # spares the host's other traffic the filter
            self._socket.bind((self.interfaces[0], _ETH_P_ALL))
        self._set_promiscuous(indexes)

    def _set_promiscuous(self, indexes: list[int]) -> None:
        # Joining groups would not do: streams that nobody configured must be seen too, on any VLAN.
        for index in set(indexes) ^ set(self._indexes):
            request = struct.pack("iHH8x", index, _MEMBERSHIP_PROMISCUOUS, 0)
            self._socket.setsockopt(_SOL_PACKET, _ADD_MEMBERSHIP if index in indexes else _DROP_MEMBERSHIP, request)
        self._indexes = indexes


def _index_of(name: str) -> int:
    """The interface's index, or 0 if there is none of that name."""
    try:
        return socket.if_nametoindex(name)
    except (OSError, ValueError):
        return 0


def _check_interfaces(names: Sequence[str], may_be_absent: Sequence[str]) -> None:
    if not hasattr(socket, "AF_PACKET"):
        raise InputError("Live capture needs Linux. Replay a capture file instead.")
    if not 1 <= len(names) <= MAX_INTERFACES:
        raise InputError(f"Live capture takes 1 to {MAX_INTERFACES} interfaces, not {len(names)}.")
    for name in names:
        if not _index_of(name) and name not in may_be_absent:
            present = ", ".join(other for _, other in socket.if_nameindex())
            raise InputError(f"There is no network interface {name!r}. This host has: {present}.")


def _open_socket(names: Sequence[str]) -> socket.socket:
    try:
        return socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_ETH_P_ALL))
    except OSError as error:
        if error.errno not in (errno.EPERM, errno.EACCES):
            raise InputError(f"Cannot open a packet socket: {error.strerror}.") from error
        raise InputError(
            f"Capturing on {', '.join(names)} needs the capability CAP_NET_RAW. Grant it with "
            "AmbientCapabilities=CAP_NET_RAW in a systemd unit, with --cap-add NET_RAW for a container, or with "
            f"`sudo setcap cap_net_raw+ep {Path(sys.executable).resolve()}`, which grants it to every program "
            "that this interpreter runs."
        ) from error
