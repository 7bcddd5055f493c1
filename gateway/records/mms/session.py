"""One connection to a device's MMS file service, held by a child process that may crash or hang."""

import json
import os
import select
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from gateway.config.mms import MmsConfig
from gateway.runtime.errors import InputError
from gateway.runtime.text import quoted, read_text

CONNECT_S = 30.0
LIST_S = 60.0
READ_S = 600.0
_RELEASE_S = 1.0
_ANSWER_BYTES = 32 * 2**20
_PASSWORD_BYTES = 1024
# With -P, no file in the working directory can stand in for a module.
CHILD = (sys.executable, "-P", "-m", "gateway.records.mms.child")


class DeviceError(Exception):
    """The session cannot go on."""


class RefusedError(DeviceError):
    """One request failed, and the session can take another."""


@dataclass(frozen=True, order=True)
class RemoteFile:
    name: str  # the device's bytes, as Latin-1; never a local path
    size_bytes: int
    modified_ms: int  # 0 if the device gives no time


def shown(name: str) -> str:
    """A device's file name as text."""
    try:
        return name.encode("latin-1").decode()
    except UnicodeError:
        return name


class MmsSession:
    """A context manager. Every call raises DeviceError on failure, and soon after `stopping` is set."""

    def __init__(self, config: MmsConfig, stopping: threading.Event) -> None:
        self._config, self._stopping = config, stopping

    def __enter__(self) -> Self:
        password = _password(self._config)
        # In a session of its own, so that Ctrl-C stops the gateway and does not look like a crash.
        self._child = subprocess.Popen(
            CHILD, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, start_new_session=True
        )
        try:
            where = {"host": self._config.host, "port": self._config.port}
            self._ask("cannot connect", "connect", CONNECT_S, password=password, **where)
        except BaseException:
            self._end()
            raise
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        try:
            if failure is None:  # a relay has few connections to give
                with suppress(DeviceError):
                    self._ask("cannot disconnect", "release", _RELEASE_S)
        finally:
            self._end()

    def directory(self, folder: str, limit: int, timeout_s: float) -> list[RemoteFile]:
        """Stops once there are more than `limit` entries."""
        what = f"cannot list {quoted(shown(folder)) if folder else 'its files'}"
        answer = self._ask(what, "directory", timeout_s, folder=folder, limit=limit)
        return [RemoteFile(*entry) for entry in answer["entries"]]

    def read(self, name: str, path: Path, limit_bytes: int) -> int:
        """Copy a file to `path`, and give the bytes copied. Stops once there are more than `limit_bytes`."""
        what = f"cannot read {quoted(shown(name))}"
        return int(self._ask(what, "read", READ_S, name=name, path=str(path), limit=limit_bytes)["size"])

    def _ask(self, what: str, call: str, timeout_s: float, **arguments: object) -> Any:
        assert self._child.stdin and self._child.stdout
        deadline, line = time.monotonic() + timeout_s, bytearray()
        with suppress(BrokenPipeError):  # reading tells how it ended
            os.write(self._child.stdin.fileno(), json.dumps([call, timeout_s, arguments]).encode() + b"\n")
        waiting = select.poll()
        waiting.register(self._child.stdout, select.POLLIN)
        while not line.endswith(b"\n"):
            if self._stopping.is_set():
                raise DeviceError("the gateway is stopping")
            if time.monotonic() > deadline:
                raise DeviceError(f"{what}: not finished within the limit of {timeout_s:.0f} s")
            if len(line) > _ANSWER_BYTES:
                raise DeviceError(f"{what}: the answer passes the limit of {_ANSWER_BYTES // 2**20} MiB")
            if waiting.poll(100):
                if not (part := os.read(self._child.stdout.fileno(), 2**16)):
                    raise DeviceError(f"{what}: the MMS client {self._fate()}")
                line += part
        answer = json.loads(line)
        if "error" in answer:
            raise (DeviceError if answer["lost"] else RefusedError)(f"{what}: {answer['error']}")
        return answer

    def _fate(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self._child.wait(1)
        if (status := self._child.returncode or 0) < 0:
            return f"crashed ({signal.strsignal(-status)})"
        return f"ended with status {status}; check that pyiec61850-ng is installed"

    def _end(self) -> None:
        with self._child:
            self._child.kill()


def _password(config: MmsConfig) -> str:
    """Read for each connection, so that a file can be changed without a restart."""
    if config.password_env:
        password, source = os.environ.get(config.password_env, ""), "the variable that 'password_env' names"
    elif config.password_file:
        # The key's value is not shown, in case the password itself was written there.
        source, path = "the file that 'password_file' names", Path(config.password_file)
        try:
            if not path.is_file():
                raise DeviceError(f"no password: {source} does not exist, or is no regular file")
            password = read_text(path, _PASSWORD_BYTES).strip("\n")
        except (InputError, OSError):
            raise DeviceError(f"no password: {source} is not readable text of at most 1 KiB") from None
    else:
        return ""
    if not password:
        raise DeviceError(f"no password: {source} is unset or empty")
    if len(password) > _PASSWORD_BYTES:
        raise DeviceError(f"no password: {source} holds more than 1 KiB")
    return password
