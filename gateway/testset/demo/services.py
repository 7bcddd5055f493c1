"""Runs Bayward's own commands as child processes that never outlive their parent."""

import os
import socket
import subprocess
import sys
from pathlib import Path
from typing import Self

_GRACE_S = 5.0
_LOG_LINES_SHOWN = 15
# Asks Linux to kill the child when its parent dies, and then becomes the command. `preexec_fn` cannot do this: it makes
# Python fork, and gRPC's threads then start again in the child and can abort it.
_LAUNCHER = """
import ctypes, os, signal, sys
PR_SET_PDEATHSIG = 1
if prctl := getattr(ctypes.CDLL(None), "prctl", None):
    prctl(PR_SET_PDEATHSIG, int(signal.SIGKILL))
if os.getppid() == int(sys.argv[1]):
    os.execv(sys.argv[2], sys.argv[2:])
"""


class ServiceError(Exception):
    """A child process failed. The message ends with the last lines of its log."""


def free_address() -> str:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


class Services:
    """Named child processes, logging into `folder`. Leaving the `with` block ends those that still run."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._children: dict[str, tuple[subprocess.Popen[bytes], Path]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        children = [child for child, _ in self._children.values()]
        try:
            for child in children:
                child.terminate()
            for child in children:
                child.wait(_GRACE_S)
        except subprocess.TimeoutExpired:
            pass
        finally:  # also reached by a second Ctrl-C
            for child in children:
                child.kill()
                child.wait()

    def start(self, name: str, *arguments: str | Path) -> None:
        log = self._folder / f"{len(self._children)}.log"
        # -P: a folder named `gateway` where the user stands must not shadow the package.
        command = [sys.executable, "-P", "-m", "gateway.cli.main", *map(str, arguments)]
        with log.open("wb") as output:
            child = subprocess.Popen(
                [sys.executable, "-I", "-S", "-c", _LAUNCHER, str(os.getpid()), *command],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        self._children[name] = child, log

    def pid(self, name: str) -> int:
        return self._children[name][0].pid

    def check_running(self, name: str) -> None:
        if (status := self._children[name][0].poll()) is not None:
            raise self.failure(name, f"ended with status {status}")

    def has_finished(self, name: str, timeout_s: float) -> bool:
        """Wait that long for a child to finish its job. Raises ServiceError if it fails."""
        try:
            status = self._children[name][0].wait(timeout_s)
        except subprocess.TimeoutExpired:
            return False
        if status:
            raise self.failure(name, f"ended with status {status}")
        return True

    def failure(self, name: str, what: str) -> ServiceError:
        lines = self._children[name][1].read_text(errors="replace").splitlines()[-_LOG_LINES_SHOWN:]
        return ServiceError("\n".join([f"The {name} {what}. Its log ends:", *lines]))
