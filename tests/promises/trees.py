"""Runs the code of this checkout, or of a release, in real processes."""

import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from tests.support.paths import ROOT

FROZEN = Path(__file__).parent / "releases"
RELEASES = sorted(FROZEN.glob("*/"))  # each folder is named after its commit
PATIENCE_S = 300  # a first run compiles kernels


@dataclass(frozen=True)
class Tree:
    """A folder of source code. It runs on the libraries of the present environment."""

    folder: Path

    def _environment(self):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("BAYWARD_")}
        return inherited | {"PYTHONPATH": f"{self.folder}{os.pathsep}{self.folder / 'protos'}"}

    def python(self, *arguments, cwd=None, within=(), stdin=""):
        """The standard output of a run that must succeed. `within` is a command that runs the interpreter."""
        command = [*within, sys.executable, "-P", *map(str, arguments)]
        done = subprocess.run(
            command, cwd=cwd, env=self._environment(), input=stdin, capture_output=True, text=True, timeout=PATIENCE_S
        )
        assert done.returncode == 0, f"{arguments} ended with status {done.returncode}:\n{done.stderr[-3000:]}"
        return done.stdout

    def run(self, *arguments, **options):
        return self.python("-m", "gateway.cli.main", *arguments, **options)

    @contextlib.contextmanager
    def start(self, *arguments, cwd=None, within=(), module="gateway.cli.main"):
        """Yields a `Service`, and stops it as systemd would."""
        command = [*within, sys.executable, "-P", "-m", module, *map(str, arguments)]
        with tempfile.NamedTemporaryFile("a") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            process = subprocess.Popen(command, cwd=cwd, env=self._environment(), **streams)
            try:
                yield Service(process, Path(log.name))
            finally:
                process.terminate()
                try:
                    process.wait(30)
                finally:
                    process.kill()


@dataclass(frozen=True)
class Service:
    process: subprocess.Popen
    log: Path

    def until(self, condition):
        """The first true result of `condition`, which is tried for as long as the process lives."""
        deadline = time.monotonic() + PATIENCE_S / 2
        while not (result := condition()):
            assert self.process.poll() is None and time.monotonic() < deadline, self.log.read_text()[-3000:]
            time.sleep(0.05)
        return result

    def line_with(self, *texts):
        """Wait for a whole line of output that holds one of the texts."""

        def found():
            lines = self.log.read_text().split("\n")[:-1]
            return next((line for line in lines if any(text in line for text in texts)), None)

        return self.until(found)


TODAY = Tree(ROOT)


def export(commit, cache):
    """A commit's tree, or None without its history. It stays in `cache`, and so do the kernels that it compiles."""
    folder = cache / commit
    if not folder.is_dir():
        try:
            archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
        except (FileNotFoundError, subprocess.CalledProcessError):
            return None
        draft = Path(tempfile.mkdtemp(dir=cache))
        with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
            tar.extractall(draft, [member for member in tar if not member.name.startswith("tests")], filter="data")
        draft.rename(folder)
    return Tree(folder)
