"""Devices, streams and errors."""

import collections
import os
import threading
from types import SimpleNamespace

import numpy as np

PROPERTIES = {
    "name": b"Emulated GPU",
    "totalGlobalMem": 8 << 30,
    "sharedMemPerBlock": 48 << 10,
    "maxThreadsPerBlock": 1024,
}

log = collections.deque(maxlen=1000)  # (stream, what it was asked to do), for tests to read

_process = None
_local = threading.local()
_running = threading.RLock()  # the lanes and the shared memory are static


class CUDARuntimeError(RuntimeError):
    pass


class CompileException(Exception):
    pass


class OutOfMemoryError(MemoryError):
    pass


def _initialise():
    global _process
    _process = _process or os.getpid()
    if _process != os.getpid():
        raise CUDARuntimeError("cudaErrorInitializationError: initialization error")


def getDeviceCount():
    _initialise()
    return 1


def getDeviceProperties(device):
    return [dict(PROPERTIES)][device]


runtime = SimpleNamespace(getDeviceCount=getDeviceCount, getDeviceProperties=getDeviceProperties)
compiler = SimpleNamespace(CompileException=CompileException)


class Device:
    def __init__(self, device=None):
        self.id = device or 0

    def __enter__(self):
        _initialise()
        return self

    def __exit__(self, *error):
        pass


class Stream:
    def __init__(self, null=False, non_blocking=False):
        self._pending = collections.deque()

    def __enter__(self):
        vars(_local).setdefault("streams", []).append(self)
        return self

    def __exit__(self, *error):
        _local.streams.pop()

    def _put(self, what, work):
        log.append((self, what))
        self._pending.append(work)

    def synchronize(self):
        log.append((self, "synchronize"))
        with _running:
            try:
                while self._pending:
                    self._pending.popleft()()
            finally:
                self._pending.clear()


_null = Stream(null=True)


def get_current_stream():
    return (getattr(_local, "streams", None) or [_null])[-1]


def alloc_pinned_memory(size):
    return np.full(size, 0xA5, np.uint8).data
