"""Real processes that start in a moment, because they are forked from one that has the imports done."""

import multiprocessing
import os
import socket

from tests.support.locator.rig import eventually

FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(["tests.support.locator.warmed"])


def _run(name, arguments, log):
    from tests.support.locator import warmed

    os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600), 2)
    getattr(warmed, name)(*arguments)


class Process:
    """Runs a function of `warmed` for the length of a block, with its standard error in the file `log`."""

    def __init__(self, log, name, *arguments):
        self._process = FORKS.Process(target=_run, args=(name, arguments, log), daemon=True)
        self._process.start()
        self.pid, self._log = self._process.pid, log

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.kill()

    def kill(self):
        self._process.kill()
        self._process.join()

    def wait_listening(self, address):
        def listening():
            assert self._process.is_alive(), self._log.read_text()[-2000:]
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", int(address.rpartition(":")[2]))) == 0

        eventually(listening, 60)
        return self
