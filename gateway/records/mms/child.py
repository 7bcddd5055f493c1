"""The only code that loads pyiec61850-ng (GPLv3). It runs as a child process, and nothing imports it.

It answers each line of JSON on standard input with one on standard output. It can connect, list a folder and read a
file; no function that changes a device is bound. File names are bytes, carried as Latin-1.
"""

import ctypes
import json
import os
import resource
import signal
import sys
import threading
import time
from ctypes import POINTER, byref, c_bool, c_char_p, c_int, c_uint32, c_uint64, c_void_p
from pathlib import Path
from typing import Any

from pyiec61850 import _pyiec61850  # type: ignore[import-untyped]

_TIMEOUT_MS = 10_000
_MEMORY_BYTES = 2**30
_PASSWORD_MECHANISM = 1
_CONNECTING, _CONNECTED = 1, 2
_REJECTED = 5
_CAUSES = {
    1: "the connection was lost",
    3: "the connection was lost",
    4: "the device does not offer this service",
    5: "nothing answers there, or the device refused the connection or the password",
    20: "the device did not answer in time",
    21: "the device denies access",
    22: "it does not exist on the device",
    34: "the device's answer is malformed",
}
_LINK_ERRORS = (1, 3, 5, 20)
_Receiver = ctypes.CFUNCTYPE(c_bool, c_void_p, c_void_p, c_uint32)
# The package's own wrappers take no callback, so they could not stop a file at a limit.
_FUNCTIONS: dict[str, tuple[Any, ...]] = {
    "IedConnection_createEx": (c_void_p, c_void_p, c_bool),
    "IedConnection_tick": (c_bool, c_void_p),
    "IedConnection_getState": (c_int, c_void_p),
    "IedConnection_setConnectTimeout": (None, c_void_p, c_uint32),
    "IedConnection_setRequestTimeout": (None, c_void_p, c_uint32),
    "IedConnection_getMmsConnection": (c_void_p, c_void_p),
    "MmsConnection_getIsoConnectionParameters": (c_void_p, c_void_p),
    "AcseAuthenticationParameter_create": (c_void_p,),
    "AcseAuthenticationParameter_setAuthMechanism": (None, c_void_p, c_int),
    "AcseAuthenticationParameter_setPassword": (None, c_void_p, c_char_p),
    "IsoConnectionParameters_setAcseAuthenticationParameter": (None, c_void_p, c_void_p),
    "IedConnection_connectAsync": (None, c_void_p, POINTER(c_int), c_char_p, c_int),
    "IedConnection_release": (None, c_void_p, POINTER(c_int)),
    "IedConnection_getFileDirectoryEx": (c_void_p, c_void_p, POINTER(c_int), c_char_p, c_char_p, POINTER(c_bool)),
    "IedConnection_getFile": (c_uint32, c_void_p, POINTER(c_int), c_char_p, _Receiver, c_void_p),
    "LinkedList_getNext": (c_void_p, c_void_p),
    "LinkedList_getData": (c_void_p, c_void_p),
    "FileDirectoryEntry_getFileName": (c_char_p, c_void_p),
    "FileDirectoryEntry_getFileSize": (c_uint32, c_void_p),
    "FileDirectoryEntry_getLastModified": (c_uint64, c_void_p),
}


def _failure(code: int) -> dict[str, Any]:
    return {"error": _CAUSES.get(code, f"the device gave error {code}"), "lost": code in _LINK_ERRORS}


class _Client:
    """Frees nothing: the process lasts for one visit."""

    def __init__(self) -> None:
        self._c = ctypes.CDLL(_pyiec61850.__file__)  # which brings the C library with it
        for name, (result, *arguments) in _FUNCTIONS.items():
            function = getattr(self._c, name)
            function.restype, function.argtypes = result, arguments
        # Without the library's own thread: with it, a connection to a quick device can count as made and yet answer
        # every request with "connection lost".
        self._connection = self._c.IedConnection_createEx(None, False)

    def connect(self, host: str, port: int, password: str) -> dict[str, Any]:
        c, error = self._c, c_int()
        c.IedConnection_setConnectTimeout(self._connection, _TIMEOUT_MS)
        c.IedConnection_setRequestTimeout(self._connection, _TIMEOUT_MS)
        if password:
            secret = c.AcseAuthenticationParameter_create()
            c.AcseAuthenticationParameter_setAuthMechanism(secret, _PASSWORD_MECHANISM)
            c.AcseAuthenticationParameter_setPassword(secret, password.encode(errors="surrogateescape"))
            parameters = c.MmsConnection_getIsoConnectionParameters(c.IedConnection_getMmsConnection(self._connection))
            c.IsoConnectionParameters_setAcseAuthenticationParameter(parameters, secret)
        c.IedConnection_connectAsync(self._connection, byref(error), host.encode(), port)
        while not error.value and c.IedConnection_getState(self._connection) == _CONNECTING:
            self._tick()
        if c.IedConnection_getState(self._connection) != _CONNECTED:
            return _failure(_REJECTED)
        threading.Thread(target=self._receive, daemon=True).start()
        return {}

    def _tick(self) -> None:
        if self._c.IedConnection_tick(self._connection):  # idle
            time.sleep(0.002)

    def _receive(self) -> None:
        while True:
            self._tick()

    def directory(self, folder: str, limit: int) -> dict[str, Any]:
        """Stops once there are more than `limit` entries."""
        c, error, more, last = self._c, c_int(), c_bool(True), None
        entries: list[tuple[str, int, int]] = []
        while more.value and len(entries) <= limit:
            count = len(entries)
            node = c.IedConnection_getFileDirectoryEx(
                self._connection, byref(error), folder.encode("latin-1") or None, last, byref(more)
            )
            if error.value:
                return _failure(error.value)
            while node and (node := c.LinkedList_getNext(node)):
                entry = c.LinkedList_getData(node)
                last = c.FileDirectoryEntry_getFileName(entry) or b""
                facts = c.FileDirectoryEntry_getFileSize(entry), c.FileDirectoryEntry_getLastModified(entry)
                entries.append((last.decode("latin-1"), *facts))
            if len(entries) == count:
                break
        return {"entries": entries}

    def read(self, name: str, path: str, limit: int) -> dict[str, Any]:
        """Stops once there are more than `limit` bytes."""
        error, size = c_int(), 0
        failures: list[OSError] = []
        with Path(path).open("wb") as file:

            def receive(_: int, data: int, length: int) -> bool:
                nonlocal size
                size += length
                try:
                    file.write(ctypes.string_at(data, length))
                except OSError as failure:  # an exception cannot pass through C
                    failures.append(failure)
                return size <= limit and not failures

            self._c.IedConnection_getFile(
                self._connection, byref(error), name.encode("latin-1"), _Receiver(receive), None
            )
        if failures:
            raise failures[0]
        return _failure(error.value) if error.value and size <= limit else {"size": size}

    def release(self) -> dict[str, Any]:
        self._c.IedConnection_release(self._connection, byref(c_int()))
        return {}


def main() -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a core file would hold the password
    if resource.getrlimit(resource.RLIMIT_AS)[0] == resource.RLIM_INFINITY:
        resource.setrlimit(resource.RLIMIT_AS, (_MEMORY_BYTES, _MEMORY_BYTES))
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # the library may print
    client = _Client()
    for line in sys.stdin:
        call, timeout_s, arguments = json.loads(line)
        signal.alarm(int(timeout_s) + 5)  # ends a hang even if the gateway has been killed
        try:
            answer = getattr(client, call)(**arguments)
        except OSError as error:
            answer = {"error": f"the gateway cannot store it: {error.strerror}", "lost": False}
        signal.alarm(0)
        print(json.dumps(answer), file=answers, flush=True)
    os._exit(0)  # without waiting for the receiving thread


if __name__ == "__main__":
    main()
