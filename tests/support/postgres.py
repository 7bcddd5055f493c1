"""A private PostgreSQL server on a Unix socket. Its fixtures are `server`, and `url` for an empty database."""

import contextlib
import itertools
import os
import pwd
import shutil
import subprocess
import tempfile
from pathlib import Path

import psycopg
import pytest


def programs():
    """The folder of the server's programs, or None."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    return found and Path(found).resolve().parent


class Server:
    def __init__(self, folder, durable):
        self._folder, self._names, self._owner = folder, itertools.count(), []
        self._options = f"-k {folder} -h '' -c fsync={'on' if durable else 'off'}"
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root
            account = pwd.getpwnam("postgres")
            os.chown(folder, account.pw_uid, account.pw_gid)
            # Not subprocess's `user`, which forks in full, and gRPC's threads may crash the copy.
            self._owner = ["setpriv", f"--reuid={account.pw_uid}", f"--regid={account.pw_gid}", "--clear-groups"]
        self._run("initdb", "--no-sync", "--auth=trust", "--username=bayward", "--encoding=UTF8", "--locale=C")

    def _run(self, program, *arguments, check=True):
        command = [*self._owner, programs() / program, "-D", self._folder / "data", *arguments]
        subprocess.run(command, check=check, cwd=self._folder, stdout=subprocess.DEVNULL)

    def start(self):
        self._run("pg_ctl", "start", "--wait", "-l", self._folder / "log", "-o", self._options)

    def crash(self):
        self._run("pg_ctl", "stop", "--wait", "--mode=immediate", check=False)

    def new_database(self):
        """Its URL, with a password that the server does not ask for."""
        name, url = f"test{next(self._names)}", f"postgresql://bayward:s3cret@/{{}}?host={self._folder}"
        with psycopg.connect(url.format("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return url.format(name)


@contextlib.contextmanager
def running_server(durable=False):
    with tempfile.TemporaryDirectory(prefix="bayward-pg-") as folder:
        started = Server(Path(folder), durable)
        try:
            started.start()
            yield started
        finally:
            started.crash()


@pytest.fixture(scope="session")
def server():
    if not programs():
        pytest.skip("PostgreSQL is not installed")
    with running_server() as started:
        yield started


@pytest.fixture
def url(server):
    return server.new_database()
