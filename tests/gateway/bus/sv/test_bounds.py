"""Runs the properties of `sv_twin` with Numba's bounds checks on, which needs a process and a cache of its own."""

import os
import subprocess
import sys

from tests.support.paths import ROOT


def test_no_frame_makes_the_decoder_leave_its_arrays():
    cache = ROOT / ".pytest_cache" / "numba-sv-bounds"
    # The checks are in the code at any level of optimisation, and the lowest compiles fastest.
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "0", "NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, "-m", "tests.support.bus.sv_twin"]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
