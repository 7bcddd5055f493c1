"""Generate the Python code that sits beside the protos. With --check, only say whether it is current."""

import argparse
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent


def generate() -> dict[Path, bytes]:
    """What each generated file should hold."""
    protos = sorted(ROOT.rglob("*.proto"))
    services = [proto for proto in protos if proto.stem.endswith("_service")]
    scripts = Path(sysconfig.get_path("scripts"))
    protoc = [sys.executable, "-m", "grpc_tools.protoc", f"--proto_path={ROOT}"]
    protoc += [f"--plugin={scripts / plugin}" for plugin in ("protoc-gen-mypy", "protoc-gen-mypy_grpc")]
    with tempfile.TemporaryDirectory() as out:
        subprocess.run([*protoc, f"--python_out={out}", f"--mypy_out=quiet:{out}", *protos], check=True)
        subprocess.run([*protoc, f"--grpc_python_out={out}", f"--mypy_grpc_out=quiet:{out}", *services], check=True)
        return {ROOT / path.relative_to(out): path.read_bytes() for path in Path(out).rglob("*.py*")}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="change nothing, and fail if any file is stale")
    check = parser.parse_args().check
    wanted = generate()
    present = {path: path.read_bytes() for pattern in ("*_pb2*.py", "*_pb2*.pyi") for path in ROOT.rglob(pattern)}
    stale = sorted(path for path in wanted.keys() | present.keys() if wanted.get(path) != present.get(path))
    for path in stale:
        if check:
            print(f"{path} is stale: run python protos/generate.py", file=sys.stderr)
        elif path in wanted:
            path.write_bytes(wanted[path])
        else:
            path.unlink()
    return 1 if check and stale else 0


if __name__ == "__main__":
    sys.exit(main())
