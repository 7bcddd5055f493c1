"""A private process bus for tests: veth pairs between two network namespaces that exist only for the test."""

import ctypes
import os
import shutil
import subprocess
import time
import uuid
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

_CLONE_NEWNET = 0x40000000


@dataclass(frozen=True)
class Namespace:
    name: str
    interfaces: tuple[str, ...]

    def command(self, *arguments):
        """The command line that runs `arguments` in this namespace."""
        return ["ip", "netns", "exec", self.name, *map(str, arguments)]

    def ip(self, *arguments):
        return subprocess.run(["ip", "-n", self.name, *arguments], check=True, capture_output=True, text=True).stdout

    @contextmanager
    def entered(self):
        """Move the calling thread in. Sockets that it opens there stay there."""
        with Path("/proc/thread-self/ns/net").open() as home, Path("/run/netns", self.name).open() as target:
            _set_namespace(target)
            try:
                yield
            finally:
                _set_namespace(home)


@dataclass(frozen=True)
class Bus:
    """`publisher.interfaces[n]` is wired to `listener.interfaces[n]`. Each side has its own loopback, which is up."""

    publisher: Namespace
    listener: Namespace

    def plug(self, lan):
        """Make the veth pair of a LAN."""
        near, far = self.publisher.interfaces[lan], self.listener.interfaces[lan]
        self.publisher.ip("link", "add", near, "type", "veth", "peer", "name", far, "netns", self.listener.name)
        self.bring_up(lan)

    def bring_up(self, lan):
        """Returns once both ends can send: the kernel drops frames until it has noticed the carrier."""
        ends = [(side, side.interfaces[lan]) for side in (self.publisher, self.listener)]
        for side, interface in ends:
            side.ip("link", "set", interface, "up")
        deadline = time.monotonic() + 5
        while not all("state UP" in side.ip("link", "show", interface) for side, interface in ends):
            assert time.monotonic() < deadline, "the veth pair did not come up"
            time.sleep(0.02)


@contextmanager
def veth_bus(lans=1):
    """Yields a `Bus`, or skips the test where namespaces cannot be made."""
    if os.geteuid() != 0 or not shutil.which("ip"):
        pytest.skip("network namespaces need root and iproute2")
    unique = uuid.uuid4().hex[:8]
    sides = [Namespace(f"bayward-{unique}-{end}", tuple(f"{end}{n}" for n in range(lans))) for end in ("pub", "lan")]
    with ExitStack() as stack:
        bus = Bus(*sides)
        try:
            for side in sides:
                subprocess.run(["ip", "netns", "add", side.name], check=True, capture_output=True, text=True)
                stack.callback(subprocess.run, ["ip", "netns", "delete", side.name], check=True)
                side.ip("link", "set", "lo", "up")
            for lan in range(lans):
                bus.plug(lan)
        except subprocess.CalledProcessError as error:
            pytest.skip(f"cannot make network namespaces with veth: {error.stderr.strip()}")
        yield bus


def _set_namespace(file):
    if ctypes.CDLL(None, use_errno=True).setns(file.fileno(), _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), "setns failed")
