"""The cache of compiled kernels never runs stale or damaged code."""

import os
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from lmcore.errors import BackendError
from lmcore.kernel import Kernels, cache, code, precompile, ready
from lmcore.kernel.target import Target, current_target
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
NAMING = "kernels = Kernels('toy.outer')\n"


@pytest.fixture
def toy(tmp_path):
    """A package with one kernel, in the folder that this gives."""
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy" / "__init__.py").write_text("from lmcore.kernel import Kernels\n" + NAMING)
    (tmp_path / "toy" / "outer.py").write_text(ENTRY)
    (tmp_path / "toy" / "inner.py").write_text(STEP.format(1))
    return tmp_path


def test_races_edits_and_damage(toy, tmp_path):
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


def test_the_cache_can_be_filled_beforehand(toy, monkeypatch):
    monkeypatch.syspath_prepend(toy)
    monkeypatch.setenv("LMCORE_CACHE", str(toy / "cache"))
    assert precompile.fill_cache(["toy"], 2)[1:] == (1, 0)
    assert precompile.fill_cache(["toy"], 2)[1:] == (0, 1)
    script = f"import sys; {CALL}; print('numba' in sys.modules)"
    done = subprocess.run([sys.executable, "-Bc", script], cwd=toy, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("41\nFalse\n", "")


@pytest.mark.slow
def test_a_module_that_cannot_be_compiled_hides_no_other(toy, monkeypatch):
    monkeypatch.syspath_prepend(toy)
    monkeypatch.setenv("LMCORE_CACHE", str(toy / "cache"))
    package = (toy / "toy").rename(toy / "flawed")  # a process finds each package only once
    names = [NAMING.replace("toy.outer", f"flawed.{name}") for name in ("outer", "broken")]
    (package / "__init__.py").write_text("from lmcore.kernel import Kernels\n" + "".join(names))
    (package / "broken.py").write_text(ENTRY + "raise ImportError('no wings')\n")  # goes first
    with pytest.raises(BackendError, match=r"^cannot compile flawed\.broken: no wings$"):
        precompile.fill_cache(["flawed"], 1)
    (cached,) = (toy / "cache" / "kernels").iterdir()
    assert cached.name.startswith("flawed.outer.run-")


def test_an_interrupted_compile_does_not_wait_for_its_workers():
    with pytest.raises(KeyboardInterrupt), precompile._pool(1) as pool:
        task = pool.submit(time.sleep, 60)
        raise KeyboardInterrupt
    assert task.exception() is not None


def test_every_kernel_that_python_calls_is_found():
    found = precompile.find_kernels(["lmcore", "lmcore_btree_opencl"])
    assert {"fill_block", "score_sentences"} <= {*found["lmcore.scoring.kernels"]}
    assert "pay_backoffs" in found["lmcore.kernel.states"]
    assert any(module.startswith("lmcore_btree.") for module in found)


@pytest.mark.parametrize(("mode", "is_read"), [(0o755, True), (0o775, False), (0o757, False)])
@pytest.mark.parametrize("part", [".", "topic", "topic/name"])
def test_a_read_only_cache_is_read_if_no_stranger_can_write_it(
    part, mode, is_read, tmp_path, monkeypatch
):
    root = tmp_path / "cache"
    monkeypatch.setenv("LMCORE_CACHE", str(root))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    cache.write_cached("topic", "name", b"content")
    for path in (root, root / "topic", root / "topic/name"):
        path.chmod(mode if path == root / part else 0o755)
    monkeypatch.setattr(os, "access", lambda path, mode: False)  # root can write anywhere
    assert cache.read_cached("topic", "name") == (b"content" if is_read else None)
    cache.write_cached("topic", "other", b"more")
    assert cache.read_cached("topic", "other") == b"more"
    assert not (root / "topic/other").exists()


def test_a_read_only_cache_of_another_user_is_not_read(tmp_path, monkeypatch):
    assert cache._is_trusted(tmp_path)
    monkeypatch.setattr(os, "getuid", lambda: 54321)
    if tmp_path.stat().st_uid == 0:
        os.chown(tmp_path, 12345, -1)
    assert not cache._is_trusted(tmp_path)


def test_the_key_tells_pythons_and_numbas_apart(monkeypatch):
    keys = {code.cache_key("name", "source"), code.cache_key("name", "edited")}
    monkeypatch.setattr("importlib.machinery.EXTENSION_SUFFIXES", [".cpython-313t-x86_64.so"])
    keys.add(code.cache_key("name", "source"))
    monkeypatch.setattr(code, "_version", lambda distribution: "0.1")
    keys.add(code.cache_key("name", "source"))
    assert len(keys) == 4


def test_ready_kernels_are_used_only_where_they_can_run(tmp_path, monkeypatch):
    def found(target, path=tmp_path / "ready.zip"):
        monkeypatch.setattr(ready, "PATH", path)
        ready._members.cache_clear()
        return ready.read_ready(target, "name")

    v3 = "cx16 popcnt sahf sse3 sse4.1 sse4.2 ssse3 avx avx2 bmi bmi2 f16c fma lzcnt movbe xsave"
    new = Target("x86_64-linux", "new", ",".join(f"+{f}" for f in [*v3.split(), "avx512f"]))
    old = new._replace(cpu="old", features=new.features.replace("+avx2", "-avx2"))
    assert (new.portable().cpu, old.portable().cpu) == ("x86-64-v3", "x86-64-v2")
    ready.write_ready(tmp_path / "ready.zip", new.portable(), {"name": b"code" * 50})
    assert found(new._replace(features=new.features.replace("+avx512f", "-avx512f")))
    assert found(old) is None
    assert found(new._replace(triple="aarch64-linux")) is None
    assert found(new, tmp_path / "absent.zip") is None
    (tmp_path / "cut.zip").write_bytes((tmp_path / "ready.zip").read_bytes()[:-30])
    assert found(new, tmp_path / "cut.zip") is None
    monkeypatch.setattr("importlib.machinery.EXTENSION_SUFFIXES", [".cpython-313t-x86_64.so"])
    assert found(new) is None
    ready._members.cache_clear()


def test_a_clone_takes_the_ready_kernels_of_the_installed_copy(tmp_path, monkeypatch):
    target = Target("x86_64-linux", "any", "+sse2")
    (installed := tmp_path / "lmcore/kernel").mkdir(parents=True)
    ready.write_ready(installed / "ready.zip", target, {"name": b"code"})
    monkeypatch.setattr(ready, "PATH", tmp_path / "clone/ready.zip")
    assert ready.read_ready(target, "name") is None
    monkeypatch.syspath_prepend(tmp_path)
    assert ready.read_ready(target, "name") == b"code"


def test_a_numba_that_breaks_the_compiler_is_named(monkeypatch):
    monkeypatch.delattr("numba.core.compiler.compile_extra")
    monkeypatch.setattr("lmcore.kernel.compiler.lowered", code.compiler().lowered.__wrapped__)
    with pytest.raises(BackendError, match=r"with Numba 0\.\d+.*compile_extra.*pip install"):
        code.compile_kernel("lmcore.text.kernels", "count_lines", current_target().machine())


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
