"""Devices through PyOpenCL."""

from __future__ import annotations

import contextlib
import importlib.util
import os
import re
import sys
import threading
import weakref
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from lmcore.arrays import Array
from lmcore.devices.base import Buffer, Device, DeviceInfo, Handle, Program, Queue, fork_error
from lmcore.errors import BackendError, install_hint, require
from lmcore.kernel.cache import cache_folder

PATIENCE = 15.0  # seconds for a CPU device to answer at all

# How PoCL before version 4 describes an x86 CPU that is newer than it. It then compiles nothing.
_UNKNOWN_CPU = re.compile(r"HSTR: pthread-x86_64-\S*-generic$")


def library() -> Any:
    if "pyopencl" not in sys.modules and not _home_cache_is_writable():
        # Both PyOpenCL and PoCL fail without a cache, as in a container with no home folder.
        os.environ.setdefault("PYOPENCL_NO_CACHE", "1")
        if folder := cache_folder("pocl"):
            os.environ.setdefault("POCL_CACHE_DIR", str(folder))
    return require("pyopencl", "opencl")


def _home_cache_is_writable() -> bool:
    folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder.is_dir() and os.access(folder, os.W_OK)


def _cannot_link(platform: Any) -> bool:
    """PoCL from PyPI links each kernel with the system's tools, and aborts the process without."""
    if "PoCL 3.0" not in platform.version or not importlib.util.find_spec(
        "pocl_binary_distribution"
    ):
        return False
    import subprocess
    import tempfile

    with contextlib.suppress(OSError), tempfile.TemporaryDirectory() as folder:
        command = ["cc", "-shared", "-nostartfiles", "-o", "empty.so", "-lc"]
        return subprocess.run(command, cwd=folder, capture_output=True).returncode != 0
    return True


def survey(cl: Any) -> list[tuple[DeviceInfo, Any]]:
    """Every usable device of every platform, with the driver's own object for it."""
    platforms, found = [], []
    with contextlib.suppress(cl.Error):
        platforms = cl.get_platforms()
    unlinkable = list(filter(_cannot_link, platforms))
    for platform in (platform for platform in platforms if platform not in unlinkable):
        with contextlib.suppress(cl.Error):
            found += [d for d in platform.get_devices() if d.available and d.compiler_available]
    too_new = [device for device in found if _UNKNOWN_CPU.search(device.version)]
    found = [device for device in found if device not in too_new]
    if too_new and not found:
        raise BackendError(
            "the installed PoCL is older than this CPU, and cannot compile for it; install the "
            "system's own, as with `apt-get install pocl-opencl-icd`, or a newer one"
        )
    if unlinkable and not found:
        raise BackendError(
            "PoCL needs a linker and the C library's development files; install them, as with "
            "`apt-get install gcc libc6-dev`"
        )
    if not found:
        cause = "no OpenCL driver has a device" if platforms else "no OpenCL driver is installed"
        raise BackendError(
            f"{cause}; install your GPU's driver, or to run on the CPU, {install_hint('pocl')}"
        )
    return [(_info(cl, index, device), device) for index, device in enumerate(found)]


def _info(cl: Any, index: int, device: Any) -> DeviceInfo:
    kinds = {"gpu": cl.device_type.GPU, "cpu": cl.device_type.CPU}
    kind = next((name for name, bit in kinds.items() if device.type & bit), "accelerator")
    limits = device.global_mem_size, device.max_mem_alloc_size, device.local_mem_size
    largest_group = min(device.max_work_group_size, device.max_work_item_sizes[0])
    integrated = False
    with contextlib.suppress(cl.Error):  # OpenCL 2.0 deprecated the question
        integrated = kind == "gpu" and bool(device.host_unified_memory)
    name = device.name.strip()
    return DeviceInfo("opencl", index, name, kind, *limits, largest_group, integrated)


class OpenCLDevice(Device):
    def __init__(self, cl: Any, info: DeviceInfo, device: Any) -> None:
        super().__init__(None, info)
        self.cl = cl
        with self.driver("open a context"):
            self.handle = cl.Context([device])
        if info.kind == "cpu":
            self._check_answers()

    def _check_answers(self) -> None:
        """Other code may have started the driver before a fork, which left its threads behind."""

        def ask() -> None:
            with contextlib.suppress(BackendError):  # an answer too, and one that will come again
                self.upload(np.zeros(1, np.uint32))

        asking = threading.Thread(target=ask, daemon=True)
        asking.start()
        asking.join(PATIENCE)
        if asking.is_alive():
            raise fork_error("opencl")

    def queue(self) -> Queue:
        with self.driver("make a queue"):
            return OpenCLQueue(self)

    def upload(self, array: Array, constant: bool = False) -> Buffer:
        if not (constant and array.size and self.info.kind == "cpu"):
            return super().upload(array)
        self.check_room(array.nbytes, "an array", "choose another device")
        flags = self.cl.mem_flags.READ_ONLY | self.cl.mem_flags.USE_HOST_PTR
        with self.driver(f"share {array.nbytes:,} bytes"):
            shared = self.cl.Buffer(self.handle, flags, hostbuf=np.ascontiguousarray(array))
        return Buffer(shared, array.size, array.dtype)

    def staging(self, size: int, dtype: DTypeLike) -> Array:
        if self.info.kind == "cpu" or not size:
            return super().staging(size, dtype)
        cl, needed = self.cl, size * np.dtype(dtype).itemsize
        with self.driver(f"pin {needed:,} bytes"):
            pinned = cl.Buffer(self.handle, cl.mem_flags.ALLOC_HOST_PTR, needed)
            access = cl.map_flags.READ | cl.map_flags.WRITE
            array, _ = cl.enqueue_map_buffer(self.queue().handle, pinned, access, 0, (size,), dtype)
        weakref.finalize(array, id, Handle(array.base))  # so that a forked child never unmaps it
        return array

    @property
    def _failures(self) -> tuple[type[Exception], ...]:
        return (self.cl.Error,)

    def _compile(self, source: str) -> Any:
        return self.cl.Program(self.handle, source).build(["-w"])

    def _allocate(self, size: int, dtype: np.dtype[Any]) -> Any:
        return self.cl.Buffer(self.handle, self.cl.mem_flags.READ_WRITE, size * dtype.itemsize)


class OpenCLQueue(Queue):
    def __init__(self, device: OpenCLDevice) -> None:
        super().__init__(device.cl.CommandQueue(device.handle), device)
        self.cl = device.cl

    def _write(self, buffer: Buffer, array: Array, start: int) -> object:
        return self._copy(buffer.handle, array, dst_offset=start * array.itemsize)

    def _read(self, buffer: Buffer, array: Array, start: int) -> object:
        return self._copy(array, buffer.handle, src_offset=start * array.itemsize)

    def _copy(self, target: Any, source: Any, **offset: int) -> object:
        """The event must be kept: PyOpenCL waits for a copy when its event is dropped."""
        event = self.cl.enqueue_copy(self.handle, target, source, is_blocking=False, **offset)
        self.handle.flush()
        return event

    def _fill(self, buffer: Buffer, value: np.generic, size: int) -> None:
        self.cl.enqueue_fill_buffer(self.handle, buffer.handle, value, 0, size * value.itemsize)

    def _launch(
        self, program: Program, name: str, groups: int, width: int, arguments: list[Any]
    ) -> None:
        with program.lock:  # a kernel holds its arguments until it is enqueued
            if name not in program.kernels:
                program.kernels[name] = self.cl.Kernel(program.handle, name)
            kernel = program.kernels[name]
            if kernel.num_args != len(arguments):
                raise TypeError(f"{name} takes {kernel.num_args} arguments, not {len(arguments)}")
            for place, argument in enumerate(arguments):
                kernel.set_arg(place, argument)
            self.cl.enqueue_nd_range_kernel(self.handle, kernel, (groups * width,), (width,))
        self.handle.flush()

    def _finish(self) -> None:
        self.handle.finish()


open_one = OpenCLDevice
