import hashlib
import os
import subprocess
import sys

from tests.support.paths import ROOT


def test_no_damaged_input_makes_a_frame_source_read_outside_it():
    # Numba's cache knows neither of bounds checks nor of changes in a kernel that is called from another file.
    link = hashlib.sha256((ROOT / "gateway/bus/capture/link.py").read_bytes()).hexdigest()[:8]
    cache = ROOT / "tests/support/bus/__pycache__" / f"bounds-checked-{link}"
    result = subprocess.run(
        [sys.executable, "-m", "tests.support.bus.frame_source_fuzz"],
        env=os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(cache)},
        cwd=ROOT,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert result.returncode == 0, result.stderr
