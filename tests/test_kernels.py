"""The cache of compiled kernels never runs stale or damaged code."""

import os
import subprocess
import sys
import threading

import numpy as np
import pytest

from lmcore.kernel import Kernels
from lmcore.lazy import cached_property
from lmcore.threads import ordered_map

STEP = "from lmcore.kernel.ops import inline\n@inline\ndef step(x):\n    return x + {}\n"
ENTRY = """from __future__ import annotations
from lmcore.kernel.ops import kernel
from .inner import step
@kernel
def run(x: int) -> int:
    return step(x)
"""
CALL = "from lmcore.kernel import Kernels; print(Kernels('toy.outer').run(40))"


def test_races_edits_and_damage(tmp_path):
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy" / "__init__.py").touch()
    (tmp_path / "toy" / "outer.py").write_text(ENTRY)
    (tmp_path / "toy" / "inner.py").write_text(STEP.format(1))
    env = os.environ | {"LMCORE_CACHE": str(tmp_path / "cache")}

    def start():
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([sys.executable, "-Bc", CALL], cwd=tmp_path, env=env, **streams)

    def answer(process):
        out, err = process.communicate()
        return int(out), "compiling" in err

    assert {answer(process)[0] for process in [start() for _ in range(3)]} == {41}
    assert answer(start()) == (41, False)
    (cached,) = (tmp_path / "cache" / "kernels").iterdir()
    cached.write_bytes(cached.read_bytes()[:-9])
    assert answer(start()) == (41, True)
    (tmp_path / "toy" / "inner.py").write_text(STEP.format(2))
    assert answer(start()) == (42, True)
    env |= {"LMCORE_CACHE": str(cached / "not a folder"), "TMPDIR": str(tmp_path)}
    assert answer(start()) == (42, True)
    assert answer(start()) == (42, False)


@pytest.mark.parametrize("switch", ["NUMBA_DISABLE_JIT=1", "NUMBA_OPT=0"])
def test_switches_for_debugging_other_numba_code_change_nothing(switch, tmp_path):
    script = "from lmcore.text.words import split_words; print(split_words(b'a bc\\n').word(1))"
    env = os.environ | dict([switch.split("=")], LMCORE_CACHE=str(tmp_path))
    done = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, text=True)
    assert done.stdout == "b'bc'\n", done.stderr


def test_a_kernel_refuses_arrays_that_it_would_misread():
    count_lines = Kernels("lmcore.text.kernels").count_lines
    for wrong in (np.zeros(128, np.int32), np.zeros(256, np.uint8)[::2]):
        with pytest.raises(TypeError, match="contiguous uint8"):
            count_lines(wrong, 1)


@pytest.mark.parametrize("may_wait", [False, True])
@pytest.mark.parametrize("threads", [1, 3])
def test_ordered_map_gives_every_result_before_a_failure(threads, may_wait):
    def items():
        yield from range(50)
        raise KeyError

    found = []
    with pytest.raises(KeyError):
        found.extend(ordered_map(abs, items(), threads, may_wait=may_wait))
    assert found == list(range(50))


def test_a_cached_property_holds_no_lock_that_a_fork_could_inherit():
    class Slow:
        @cached_property
        def value(self):
            return meeting.wait(30)  # passes only if both instances compute at once

    meeting = threading.Barrier(2)
    assert sorted(ordered_map(lambda slow: slow.value, [Slow(), Slow()], 2)) == [0, 1]
