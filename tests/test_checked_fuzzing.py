"""Run every parser's fuzz tests again, with bounds checks on and caps on memory and time."""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
FUZZERS = sorted(
    path for folder in ("tests", "*/*/tests") for path in ROOT.glob(f"{folder}/test_fuzz_*.py")
)
CHECKED = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "0", "OPENBLAS_NUM_THREADS": "1"}
SECONDS = 900 + 300 * int(os.environ.get("FUZZ_SCALE", "1"))
# Each case rewrites a file, and on a disk the wait for that would be much of the time.
IN_MEMORY = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None


def capped():
    resource.setrlimit(resource.RLIMIT_DATA, (3 << 30, 3 << 30))


@pytest.mark.slow
def test_fuzzing_with_bounds_checks():
    """In one process, as checked kernels are compiled anew in each."""
    assert len(FUZZERS) > 1
    command = [sys.executable, "-m", "pytest", "-pno:cacheprovider", *FUZZERS]
    with tempfile.TemporaryDirectory(dir=IN_MEMORY) as folder:
        command.append(f"--basetemp={folder}/tests")
        done = subprocess.run(command, env=CHECKED, preexec_fn=capped, timeout=SECONDS)
    assert done.returncode == 0


def test_the_bounds_checks_can_fail():
    script = (
        "import numpy; from lmcore.text.words import kernels;"
        "kernels.count_lines(numpy.zeros(63, 'u1'), 63)"
    )
    done = subprocess.run([sys.executable, "-c", script], env=CHECKED, capture_output=True)
    assert b"IndexError" in done.stderr
