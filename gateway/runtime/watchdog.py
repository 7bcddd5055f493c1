"""Tells systemd that a service is ready and still alive. Without systemd it does nothing."""

import contextlib
import os
import socket
import time


class Watchdog:
    """Call `beat` from the loop whose hanging should restart the service. It is cheap enough for every pass."""

    def __init__(self) -> None:
        self._address = os.environ.get("NOTIFY_SOCKET", "")
        limit_us = os.environ.get("WATCHDOG_USEC", "")
        self._every_s = int(limit_us) / 4e6 if limit_us.isdecimal() else float("inf")
        self._last_s = 0.0

    def ready(self) -> None:
        self._send(b"READY=1")

    def beat(self) -> None:
        if (now := time.monotonic()) - self._last_s >= self._every_s:
            self._last_s = now
            self._send(b"WATCHDOG=1")

    def _send(self, message: bytes) -> None:
        if self._address:
            address = "\0" + self._address[1:] if self._address.startswith("@") else self._address
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
                link.sendto(message, socket.MSG_DONTWAIT, address)
