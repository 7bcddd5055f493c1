import subprocess
import sys
import sysconfig
from pathlib import Path

from tests.support.paths import ROOT


def test_generated_code_is_current():
    result = subprocess.run([sys.executable, ROOT / "protos/generate.py", "--check"], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_buf_lint_is_clean():
    buf = Path(sysconfig.get_path("scripts")) / "buf"
    result = subprocess.run([buf, "lint"], cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
