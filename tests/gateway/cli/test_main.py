import json
import os
import subprocess
import sys

import pytest

from gateway.cli.main import COMMANDS

# Runs the real entry point, with `body` as a command.
PROGRAM = """
import os, sys, types
from gateway.cli.main import main
from gateway.runtime.errors import InputError
def demo():
    {body}
sys.modules["gateway.cli.demo"] = types.SimpleNamespace(demo=demo)
main(["demo"])
"""


def python(*arguments, stdout=subprocess.PIPE, **environment):
    inherited = {key: value for key, value in os.environ.items() if not key.endswith(("_THREADS", "BAYWARD_LOG"))}
    command = [sys.executable, *arguments]
    return subprocess.run(command, stdout=stdout, stderr=subprocess.PIPE, text=True, env=inherited | environment)


def run(body, **options):
    return python("-c", PROGRAM.format(body=body), **options)


def test_help_lists_every_command_without_heavy_imports():
    result = python("-X", "importtime", "-m", "gateway.cli.main", "--help")
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert all(f"  {name} " in result.stdout for name in COMMANDS)
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "pydantic", "grpc", "structlog"}


def test_version():
    assert python("-m", "gateway.cli.main", "--version").stdout.startswith("bayward 0.")


@pytest.mark.parametrize(
    ("body", "status", "message"),
    [
        ("raise InputError('[red]a\\x1b[2J')", 2, "bayward: [red]a\\x1b[2J\n"),
        ("open('absent/file')", 2, "bayward: absent/file: No such file or directory\n"),
        ("raise KeyboardInterrupt", 130, ""),
    ],
)
def test_failures_end_plainly(body, status, message):
    result = run(body)
    assert (result.returncode, result.stderr) == (status, message)


@pytest.mark.parametrize("size", [1, 100_000])
def test_a_closed_pipe_is_quiet(size):
    reader, writer = os.pipe()
    os.close(reader)
    result = run(f"print('x' * {size})", stdout=writer)
    os.close(writer)
    assert (result.returncode, result.stderr) == (0, "")


def test_blas_has_one_thread_unless_the_user_chose():
    body = "print(os.environ.get('OPENBLAS_NUM_THREADS'))"
    assert (run(body).stdout, run(body, OMP_NUM_THREADS="4").stdout) == ("1\n", "None\n")


def test_logs_are_json_lines_at_the_chosen_level():
    body = "import structlog; log = structlog.get_logger(); log.info('hidden'); log.warning('shown', bay='A')"
    entry = json.loads(run(body, BAYWARD_LOG="WARNING").stderr)
    assert (entry["event"], entry["level"], entry["bay"]) == ("shown", "warning", "A")
    assert "did you mean 'warning'" in run(body, BAYWARD_LOG="warn").stderr


def test_compiling_is_announced_once_and_only_on_the_first_run(tmp_path):
    kernels = "".join(f"@kernel\ndef {name}(): return 1\n" for name in "ab")
    (tmp_path / "kernels.py").write_text("from analytics.kernels import kernel\n" + kernels)
    body = "from gateway.cli.terminal import announce_compiling as f; f(); import kernels; kernels.a(); kernels.b()"
    first, second = (run(body, PYTHONPATH=str(tmp_path)) for _ in range(2))
    assert (first.stderr.count("Compiling kernels"), second.stderr) == (1, "")
