"""The device layer on both runtimes, and that each proof tool catches the fault it is for."""

import dataclasses
import multiprocessing
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import lmcore
from gpu_proof import check_cuda_compiles, check_under_oclgrind
from lmcore.devices import (
    ForkError,
    check_device,
    choice,
    find_device,
    list_devices,
    open_device,
    opencl,
    parse_device,
)
from lmcore.errors import BackendError, ConfigError

pytest_plugins = ["gpu_proof"]

BODY = """
CONSTANT u32 ONE[1] = {1};
DEVICE u32 mirrored(LOCAL const u32 *row) { return row[group_size() - ONE[0] - local_id()]; }

KERNEL mirror(GLOBAL u32 *RESTRICT numbers, GLOBAL u32 *sums, u32 extra) {
    SHARED u32 row[WIDTH];
    prefetch_line(numbers);
    row[local_id()] = numbers[global_id()];
    WAIT;
    numbers[global_id()] = mirrored(row) + extra;
    atomic_add(sums + group_id(), row[local_id()]);
    atomic_max(sums + group_count(), row[local_id()]);
}

KERNEL arithmetic(GLOBAL i64 *out, i64 wide, f32 a, f32 b) {
    out[0] = wide * 3 >> 1;
    out[1] = as_uint(a * a + b);
    out[2] = popcount(0xF1u) + 100 * clz(0xF1u);
    out[3] = as_int(fmax(-INFINITY, as_float(0xC0000000u)));
}
"""
SOUND = {"WIDTH": 64, "WAIT": "sync_group()"}


def mirror(device, defines=SOUND, groups=3, extra=5):
    numbers, sums = device.upload(np.arange(192, dtype=np.uint32)), device.empty(4, np.uint32)
    queue = device.queue()
    queue.fill(sums, 0)
    queue.launch(
        device.compile(BODY, defines), "mirror", groups, 64, numbers, sums, np.uint32(extra)
    )
    return queue.read(numbers).tolist(), queue.read(sums).tolist()


def mirrored(extra=5):
    rows = np.arange(192).reshape(3, 64)
    return (rows[:, ::-1] + extra).ravel().tolist(), [*rows.sum(axis=1), 191]


@pytest.mark.parametrize("barrier", ["sync_group()", "sync_shared()"])
def test_barriers_shared_memory_and_atomics(runtime, barrier):
    assert mirror(open_device(runtime), {**SOUND, "WAIT": barrier}) == mirrored()


def test_arithmetic_is_wide_and_never_contracted(runtime):
    device = open_device(runtime)
    out, queue = device.empty(4, np.int64), device.queue()
    a, b = np.float32(1 + 2**-12), np.float32(-1 - 2**-11)  # fused, a * a + b would be 2^-24
    queue.launch(device.compile(BODY, SOUND), "arithmetic", 1, 1, out, np.int64(1 << 40), a, b)
    assert queue.read(out).tolist() == [3 << 39, 0, 2405, -(1 << 30)]


def test_copies_and_fills_take_parts(runtime):
    device = open_device(runtime)
    buffer, queue, staged = device.empty(6, np.int16), device.queue(), device.staging(2, np.int16)
    staged[:] = 1, 2
    queue.fill(buffer, -1)
    queue.fill(buffer, 7, 2)
    queue.write(buffer, staged, 3)
    assert queue.read(buffer).tolist() == [7, 7, -1, 1, 2, -1]
    assert queue.read(buffer, 2, start=4).tolist() == [2, -1]
    assert queue.read(device.upload(staged, constant=True)).tolist() == [1, 2]
    assert queue.read(device.upload(staged[:0])).tolist() == []
    with pytest.raises(ValueError, match="do not fit"):
        queue.write(buffer, staged, 5)


def test_a_source_is_compiled_once(runtime):
    assert open_device(runtime).compile(BODY, SOUND) is open_device(runtime, 0).compile(BODY, SOUND)


def test_threads_share_a_device(runtime):
    device = open_device(runtime)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda extra: mirror(device, extra=extra), range(40)))
    assert results == [mirrored(extra) for extra in range(40)]


def test_choosing(runtime):
    first = list_devices(runtime)[0]
    for selector in (0, "0", first.kind, first.name[:6].upper()):
        assert find_device(runtime, selector) == first
    for selector in (99, "no such card"):
        with pytest.raises(BackendError, match=r"device matches .* one of: 0: "):
            open_device(runtime, selector)
    with pytest.raises(ConfigError, match="opencl or cuda"):
        open_device("metal")


def test_a_user_s_choice():
    choices = "cpu", "cuda", "opencl:1", "cuda:RTX 4090"
    parsed = [("cpu", None), ("cuda", None), ("opencl", "1"), ("cuda", "RTX 4090")]
    assert list(map(parse_device, choices)) == parsed
    for wrong in "gpu", "cpu:0", "", None:
        with pytest.raises(ConfigError, match="use cpu, opencl or cuda"):
            parse_device(wrong)


def test_a_discrete_gpu_comes_before_an_integrated_one(monkeypatch):
    cl = opencl.library()

    def device(name, kind, unified):
        sizes = "global_mem_size max_mem_alloc_size local_mem_size max_work_group_size"
        facts = dict.fromkeys(sizes.split(), 256) | {"max_work_item_sizes": [256]}
        usable = {"available": True, "compiler_available": True, "version": "OpenCL 3.0"}
        return SimpleNamespace(name=name, type=kind, host_unified_memory=unified, **facts, **usable)

    devices = [
        device("Intel Core", cl.device_type.CPU, 1),
        device("Intel Iris", cl.device_type.GPU, 1),
        device("Radeon", cl.device_type.GPU, 0),
    ]
    platform = SimpleNamespace(version="OpenCL 3.0", get_devices=lambda: devices)
    monkeypatch.setattr(cl, "get_platforms", lambda: [platform])
    monkeypatch.setattr(choice, "_started", choice._Driver)
    chosen = [find_device("opencl", selector).index for selector in (None, "gpu", "intel", 1, 0)]
    assert chosen == [2, 2, 1, 1, 0]
    assert "Intel Iris (integrated gpu" in str(list_devices("opencl")[1])


def test_a_device_that_cannot_compile_is_not_available(runtime, monkeypatch):
    def info():
        return next(info for info in lmcore.backends() if info.name == f"btree_gpu_{runtime}")

    assert info().available
    monkeypatch.setattr(choice, "_PROBE", "KERNEL probe() { undeclared_thing; }")
    assert not info().available
    assert "cannot compile a kernel" in info().reason
    assert "memory" not in info().reason
    monkeypatch.setattr(choice, "_PROBE", "KERNEL probe(GLOBAL u32 *numbers) {}")
    assert "wrong result" in info().reason


def test_make_gpu_fails_on_a_cpu_device_alone(monkeypatch):
    import gpu_check

    devices = {"opencl": [find_device("opencl", "cpu")], "cuda": []}
    monkeypatch.setattr(gpu_check, "list_devices", devices.get)
    with pytest.raises(pytest.fail.Exception, match=r"No GPU was found.*\nopencl has only \d"):
        gpu_check.test_there_is_a_gpu()
    devices["cuda"] = [dataclasses.replace(devices["opencl"][0], kind="gpu")]
    gpu_check.test_there_is_a_gpu()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cause", "remedy"),
    [
        ('catastrophic error: cannot open source file "vector_types.h"', r"headers.*\[cuda12\]"),
        ('Failure finding "libnvrtc.so.12": No such file', r"NVRTC.*\[cuda12\]"),
        ("cudaErrorMemoryAllocation: out of memory", "free some of its memory"),
    ],
)
def test_the_remedy_fits_the_failure(emulated_cuda, monkeypatch, cause, remedy):
    def fail(*arguments):
        raise RuntimeError(cause)

    monkeypatch.setattr(emulated_cuda.ndarray, "fill", fail)
    with pytest.raises(BackendError, match=f"; .*{remedy}"):
        check_device("cuda")


@pytest.mark.slow
def test_work_on_one_gpu_makes_no_context_on_another(emulated_cuda):
    cuda = emulated_cuda.cuda

    def work(in_use):
        cuda.contexts.clear()
        if in_use is not None:
            cuda.runtime.setDevice(in_use)
        assert mirror(open_device("cuda", 1)) == mirrored()
        return cuda.contexts, cuda.runtime.getDevice()

    for in_use, expected in (None, ({1}, 1)), (0, ({0, 1}, 0)):
        with ThreadPoolExecutor(1) as fresh_thread:
            assert fresh_thread.submit(work, in_use).result() == expected


def test_failures_are_one_line(runtime):
    device = open_device(runtime)
    with pytest.raises(BackendError, match=f"needs {1 << 50:,} bytes, but the memory of"):
        device.empty(1 << 50, np.uint8)
    with pytest.raises(BackendError, match=r"^cannot compile[^\n]*undeclared_thing[^\n]*$"):
        device.compile("KERNEL broken() { undeclared_thing; }")


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_gets_an_error_and_does_not_hang(runtime):
    device = open_device(runtime)
    held = [device.queue(), device.empty(1, np.uint8)]

    def child():
        for attempt in (device.queue, held[0].finish, lambda: open_device(runtime)):
            with pytest.raises(ForkError, match="spawn"):
                attempt()
        held.clear()

    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    process.start()
    process.join(60)
    assert process.exitcode == 0
    assert mirror(device) == mirrored()


STARTED_BY_OTHERS = """
import os, pyopencl, pytest
[platform.get_devices() for platform in pyopencl.get_platforms()]
if os.fork():
    raise SystemExit(os.wait()[1] != 0)
from lmcore.devices import ForkError, open_device, opencl
for opencl.PATIENCE in (0.5, 1000):
    with pytest.raises(ForkError):
        open_device("opencl", "cpu")
"""


@pytest.mark.slow
def test_a_driver_that_other_code_started_before_a_fork():
    subprocess.run(["timeout", "120", sys.executable, "-c", STARTED_BY_OTHERS], check=True)


@pytest.mark.slow
def test_the_emulator_has_warps(emulated_cuda):
    body = """KERNEL vote(GLOBAL u32 *out) {
        u32 votes = warp_ballot(local_id() % 3 == 0);
        out[global_id()] = votes ^ warp_shuffle(local_id(), local_id() + 1);
    }"""
    device = open_device("cuda")
    out, queue = device.empty(128, np.uint32), device.queue()
    queue.launch(device.compile(body), "vote", 2, 64, out)
    votes = [sum(1 << lane for lane in range(32) if (first + lane) % 3 == 0) for first in (0, 32)]
    expected = [votes[n // 32] ^ (n // 32 * 32 + (n + 1) % 32) for n in range(64)]
    assert queue.read(out).tolist() == 2 * expected


@pytest.mark.slow
def test_the_emulator_catches_faults(emulated_cuda):
    device = open_device("cuda")
    assert mirror(device, {**SOUND, "WAIT": ""}) != mirrored()
    with pytest.raises(BackendError, match="not every thread reaches a barrier"):
        mirror(device, {**SOUND, "WAIT": "if (local_id() < 32) sync_group()"})
    with pytest.raises(BackendError, match="write outside an array"):
        mirror(device, groups=4)
    assert mirror(device) == mirrored()


@pytest.mark.slow
def test_nvrtc_and_ptxas_catch_spills():
    assert len(check_cuda_compiles(BODY, SOUND)) == 6
    greedy = """extern "C" __global__ void __launch_bounds__(1024, 1) greedy(volatile f32 *x) {
        f32 held[96];
        _Pragma("unroll") for (int n = 0; n < 96; n++) held[n] = x[n];
        _Pragma("unroll") for (int n = 0; n < 96; n++) x[n] = held[95 - n];
    }"""
    with pytest.raises(AssertionError, match="registers spill"):
        check_cuda_compiles(greedy, {}, ["sm_80"])


SCRIPT = """
import sys, numpy as np
from lmcore.devices import open_device
device = open_device("opencl")
program = device.compile(sys.argv[1], {"WIDTH": 64, "WAIT": sys.argv[2]})
numbers = device.upload(np.arange(int(sys.argv[3]), dtype=np.uint32))
sums, queue = device.upload(np.zeros(2, np.uint32)), device.queue()
queue.launch(program, "mirror", 1, 64, numbers, sums, np.uint32(0))
print(queue.read(sums).tolist())
"""


@pytest.mark.slow
def test_oclgrind_catches_races_and_overruns():
    assert check_under_oclgrind(SCRIPT, BODY, "sync_group()", 64) == "[2016, 63]\n"
    with pytest.raises(AssertionError, match="data race"):
        check_under_oclgrind(SCRIPT, BODY, "", 64)
    with pytest.raises(AssertionError, match="Invalid read"):
        check_under_oclgrind(SCRIPT, BODY, "sync_group()", 63)


def test_padded_ids_of_a_library_that_copies_to_the_host_when_asked():
    class OnGpu:
        """As JAX's arrays, which have neither CuPy's `get` nor torch's `cpu`."""

        def __dlpack_device__(self):
            return 2, 0

        def __array__(self, dtype=None, copy=None):
            return np.array([[5, 6], [7, 0]])

    assert lmcore.Batch.from_padded(OnGpu(), [2, 1]).ids.tolist() == [5, 6, 7]
