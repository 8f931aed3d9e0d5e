"""Devices through CuPy."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from lmcore.arrays import Array
from lmcore.devices.base import Buffer, Device, DeviceInfo, Program, Queue
from lmcore.errors import BackendError, require

OPTIONS = ("--fmad=false",)  # CuPy adds -ftz=true


def library() -> Any:
    try:
        return require("cupy", "cuda12")
    except BackendError as error:
        raise BackendError(f"{' '.join(str(error).split())} (cuda13 for CUDA 13)") from None


def survey(cupy: Any) -> list[tuple[DeviceInfo, Any]]:
    """Every GPU, with CuPy's number for it."""
    runtime, remedy = cupy.cuda.runtime, "CUDA needs an NVIDIA GPU and its driver, else use OpenCL"
    try:
        found = [runtime.getDeviceProperties(index) for index in range(runtime.getDeviceCount())]
    except RuntimeError as error:
        raise BackendError(f"CUDA finds no device ({error}); {remedy}") from None
    if not found:
        raise BackendError(f"CUDA finds no device; {remedy}")
    return [(_info(index, properties), index) for index, properties in enumerate(found)]


def _info(index: int, properties: dict[str, Any]) -> DeviceInfo:
    name, memory = properties["name"].decode(errors="replace"), properties["totalGlobalMem"]
    group = properties["sharedMemPerBlock"], properties["maxThreadsPerBlock"]
    return DeviceInfo("cuda", index, name, "gpu", memory, memory, *group)


class CudaDevice(Device):
    def __init__(self, cupy: Any, info: DeviceInfo, index: int) -> None:
        super().__init__(index, info)
        self.cupy = cupy

    def queue(self) -> Queue:
        with self.driver("make a stream"):
            return CudaQueue(self.cupy.cuda.Stream(non_blocking=True), self)

    def staging(self, size: int, dtype: DTypeLike) -> Array:
        needed = size * np.dtype(dtype).itemsize
        with self.driver(f"pin {needed:,} bytes"):
            return np.frombuffer(self.cupy.cuda.alloc_pinned_memory(max(needed, 1)), dtype, size)

    @property
    def _failures(self) -> tuple[type[Exception], ...]:
        return RuntimeError, MemoryError, ImportError, self.cupy.cuda.compiler.CompileException

    def _current(self) -> contextlib.AbstractContextManager[object]:
        return self.cupy.cuda.Device(self.handle)

    def _compile(self, source: str) -> Any:
        module = self.cupy.RawModule(code=source, options=OPTIONS)
        module.compile()
        return module

    def _allocate(self, size: int, dtype: np.dtype[Any]) -> Any:
        array = self.cupy.empty(size, dtype)
        # CuPy's pool hands out memory that work on the current stream may still be using.
        self.cupy.cuda.get_current_stream().synchronize()
        return array


class CudaQueue(Queue):
    def _write(self, buffer: Buffer, array: Array, start: int) -> None:
        buffer.handle[start : start + len(array)].set(array, stream=self.handle)

    def _read(self, buffer: Buffer, array: Array, start: int) -> None:
        buffer.handle[start : start + len(array)].get(self.handle, out=array, blocking=False)

    def _fill(self, buffer: Buffer, value: np.generic, size: int) -> None:
        with self.handle:
            buffer.handle[:size].fill(value)

    def _launch(
        self, program: Program, name: str, groups: int, width: int, arguments: list[Any]
    ) -> None:
        with program.lock:
            if name not in program.kernels:
                program.kernels[name] = program.handle.get_function(name)
        with self.handle:
            program.kernels[name]((groups,), (width,), tuple(arguments))

    def _finish(self) -> None:
        self.handle.synchronize()


open_one = CudaDevice
