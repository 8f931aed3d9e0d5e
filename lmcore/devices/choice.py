"""List a runtime's devices and choose one. Nothing prompts."""

from __future__ import annotations

import functools
import os
import threading
from typing import Any

from lmcore.devices import cuda, opencl
from lmcore.devices.base import Device, DeviceInfo, ForkError, fork_error
from lmcore.errors import BackendError, ConfigError, shown

_RUNTIMES: dict[str, Any] = {"opencl": opencl, "cuda": cuda}

# A child that was forked halfway through a driver's start could not know that it had begun.
_lock = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


class _Driver:
    """A library whose driver has started, which listing its devices is enough to do."""

    def __init__(self, runtime: str, library: Any) -> None:
        self.library, self.process = library, os.getpid()
        self.found: list[tuple[DeviceInfo, Any]] = _RUNTIMES[runtime].survey(library)
        self.opened: dict[int, Device] = {}


_started = functools.cache(_Driver)


def _driver(runtime: str) -> _Driver:
    if runtime not in _RUNTIMES:
        raise ConfigError(f"unknown runtime {shown(runtime)}; choose opencl or cuda")
    with _lock:
        return _started(runtime, _RUNTIMES[runtime].library())


def list_devices(runtime: str) -> list[DeviceInfo]:
    """The devices of "opencl" or "cuda"; if there are none, a BackendError that says why."""
    return [info for info, _ in _driver(runtime).found]


def find_device(runtime: str, selector: str | int | None = None) -> DeviceInfo:
    """The device with this number, kind or part of a name; by default a GPU, if there is one."""
    devices = list_devices(runtime)
    wanted = "auto" if selector is None else str(selector).strip().lower()
    if wanted == "auto":
        found = sorted(devices, key=lambda info: info.kind != "gpu")
    elif wanted in ("gpu", "cpu", "accelerator"):
        found = [info for info in devices if info.kind == wanted]
    elif wanted.isdecimal() and len(wanted) < 3:  # longer numbers are parts of names: 4090
        found = [info for info in devices if info.index == int(wanted)]
    else:
        found = [info for info in devices if wanted in info.name.lower()]
    if not found:
        raise BackendError(
            f"no {runtime} device matches {shown(wanted)}; give the number, kind or part of the "
            f"name of one of: {'; '.join(map(str, devices))}"
        )
    return found[0]


def open_device(runtime: str, selector: str | int | None = None) -> Device:
    """The device that `find_device` chooses. Everything in a process shares it."""
    info, driver = find_device(runtime, selector), _driver(runtime)
    if driver.process != os.getpid():
        raise fork_error(runtime)
    with _lock:
        if info.index not in driver.opened:
            opener = _RUNTIMES[runtime].open_one
            try:
                driver.opened[info.index] = opener(driver.library, *driver.found[info.index])
            except ForkError:
                driver.process = -1  # some ancestor
                raise
        return driver.opened[info.index]
