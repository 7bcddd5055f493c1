"""Runs a harness under atheris, or replays its corpus through the compiled kernels.

Import this before the product: it chooses how Numba runs. Atheris sees only Python, so kernels are fuzzed uncompiled.
"""

import argparse
import os
import random
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import atheris

REPLAYING = "--replay" in sys.argv
_SCRATCH = tempfile.TemporaryDirectory(prefix="bayward-fuzz-", dir="/dev/shm" if Path("/dev/shm").is_dir() else None)
SCRATCH = Path(_SCRATCH.name)
_HANG_S = 90 if REPLAYING else 5  # of CPU time for one input; a replay's first inputs also compile
_GROWTH_KIB = 256 << 10
_ADDRESS_SPACE_BYTES = 4 << 30
# Atheris 3.0 never frees the result of a comparison that it traces, so these modules give branch coverage alone.
_LARGE_ARRAYS = ("gateway.records.comtrade.convert", "gateway.records.comtrade.clipping")

os.environ |= {"OPENBLAS_NUM_THREADS": "1", "NUMPY_MADVISE_HUGEPAGE": "0"}
if REPLAYING:  # Numba's cache does not tell kernels with bounds checks from those without.
    os.environ["NUMBA_BOUNDSCHECK"] = "1"
    os.environ.setdefault("NUMBA_CACHE_DIR", str(SCRATCH))
else:
    os.environ["NUMBA_DISABLE_JIT"] = "1"


class Hang(BaseException):
    """Not an Exception, so that the product cannot catch it."""


def _hang(*_):
    raise Hang


def instrument(*prefixes):
    """Give coverage feedback from the functions and methods of the imported modules with these prefixes."""
    for name, module in list(sys.modules.items()):
        if name.startswith(prefixes):
            own = [item for item in vars(module).values() if getattr(item, "__module__", None) == name]
            methods = [member for item in own if isinstance(item, type) for member in vars(item).values()]
            for function in {id(item): item for item in own + methods}.values():
                if hasattr(function := getattr(function, "fget", function), "__code__"):
                    function.__code__ = atheris.patch_code(function.__code__, name not in _LARGE_ARRAYS, True)


def mutate_bytes(data, room=64):
    return atheris.Mutate(data, len(data) + room) if data else b"\0"


def run(check, seeds, mutate, *, covers, max_bytes):
    """Whatever `check` raises is a finding. The smallest input for each place is kept, and the run goes on."""
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("folder", type=Path, help="holds corpus/ and findings/; a later run goes on from them")
    parser.add_argument("--seconds", type=int, default=600)
    parser.add_argument("--replay", action="store_true", help="run each saved input once, compiled and bounds-checked")
    options = parser.parse_args()
    corpus, findings = options.folder / "corpus", options.folder / "findings"
    corpus.mkdir(parents=True, exist_ok=True)
    findings.mkdir(exist_ok=True)
    resource.setrlimit(resource.RLIMIT_AS, (_ADDRESS_SPACE_BYTES, _ADDRESS_SPACE_BYTES))
    signal.signal(signal.SIGPROF, _hang)
    warnings.simplefilter("error", RuntimeWarning)  # an overflow would reach the user as NumPy's own message
    smallest = {}

    def attempt(data):
        before_kib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        signal.setitimer(signal.ITIMER_PROF, _HANG_S)
        try:
            check(data)
            if resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before_kib > _GROWTH_KIB:
                raise MemoryError("the peak of memory rose by more than 256 MiB")
        except (Exception, Hang) as error:
            signal.setitimer(signal.ITIMER_PROF, 0)
            frames = traceback.extract_tb(error.__traceback__)
            place = ([frame for frame in frames if "/gateway/" in frame.filename] or frames)[-1]
            name = f"{type(error).__name__}-{Path(place.filename).stem}-{place.lineno}"
            if len(data) < smallest.get(name, sys.maxsize):
                smallest[name] = len(data)
                (findings / f"{name}.input").write_bytes(data)
                (findings / f"{name}.txt").write_text(traceback.format_exc(), errors="backslashreplace")
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)

    if REPLAYING:
        inputs = [path.read_bytes() for path in (*corpus.iterdir(), *findings.glob("*.input"))]
        for data in inputs:
            attempt(data)
        print(f"{len(inputs)} inputs, {len(smallest)} findings", *smallest)
        sys.exit(bool(smallest))

    for number, seed in enumerate(seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
    instrument(*covers)
    end_s, runs = time.monotonic() + options.seconds, 0

    def fuzz_one(data):
        nonlocal runs
        attempt(data)
        runs += 1
        if time.monotonic() > end_s:  # libFuzzer's own ending would skip the summary and the cleaning up
            print(f"{runs} executions, {time.process_time():.0f} s of CPU, {len(smallest)} findings", *smallest)
            sys.stdout.flush()
            _SCRATCH.cleanup()
            os._exit(bool(smallest))

    def mutator(data, most_bytes, seed):
        return mutate(data, random.Random(seed))[:most_bytes]

    arguments = [sys.argv[0], str(corpus), f"-max_len={max_bytes}", "-rss_limit_mb=0", f"-artifact_prefix={findings}/"]
    atheris.Setup(arguments, fuzz_one, custom_mutator=mutator)
    atheris.Fuzz()
