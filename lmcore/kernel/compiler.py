"""Turn a `@kernel` function into an object file with one plain C entry point."""

from __future__ import annotations

import contextlib
import gc
import inspect
from collections.abc import Callable, Iterator
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from numba import types

ENTRY = "lmcore_entry"

# How a parameter's annotation is passed: as a scalar, or as a pointer to items of a dtype.
_KINDS = {
    "int": "int",
    "bool": "int",
    "float": "float",
    "None": "none",
    "U8": "uint8",
    "U16": "uint16",
    "U32": "uint32",
    "U64": "uint64",
    "I8": "int8",
    "I16": "int16",
    "I32": "int32",
    "I64": "int64",
    "F32": "float32",
    "F64": "float64",
}
_SCALARS = {"int": types.int64, "float": types.float64, "none": types.void}


def kinds_of(function: Callable[..., Any]) -> list[str]:
    """The kind of the result, then of each parameter."""
    signature = inspect.signature(function)
    names = [signature.return_annotation, *(p.annotation for p in signature.parameters.values())]
    if wrong := [name for name in names if name not in _KINDS]:
        raise TypeError(
            f"kernel {function.__name__} has the annotation {wrong[0]!r}; use one of "
            f"{', '.join(_KINDS)}, under `from __future__ import annotations`"
        )
    return [_KINDS[name] for name in names]


def _numba_type(kind: str) -> Any:
    return _SCALARS.get(kind) or types.CPointer(numba.from_dtype(np.dtype(kind)))


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    """NUMBA_DISABLE_JIT and NUMBA_OPT are left to other code: kernels must be optimised to load."""
    config, collecting = numba.config, gc.isenabled()
    config.reload_config()
    before = config.DISABLE_JIT, config.OPT
    config.DISABLE_JIT, config.OPT = False, type(config.OPT)(3)
    gc.disable()  # it would take an eighth of the time
    try:
        yield
    finally:
        config.DISABLE_JIT, config.OPT = before
        if collecting:
            gc.enable()


def compile_object(function: Callable[..., Any], machine: Any) -> bytes:
    result, *parameters = map(_numba_type, kinds_of(function))
    options = {"error_model": "numpy", "forceinline": True, "boundscheck": False, "_nrt": False}
    with _compiling():
        compiled = numba.cfunc(result(*parameters), **options)(function)
    module = llvm.parse_assembly(compiled.inspect_llvm())
    for symbol in [*module.functions, *module.global_variables]:
        if symbol.name == compiled.native_name:
            symbol.name = ENTRY
        elif not symbol.is_declaration and not symbol.name.startswith("llvm."):
            symbol.linkage = "internal"
    _drop_unused(module, machine)
    runtime = [f.name for f in module.functions if f.name.startswith(("numba_", "NRT_"))]
    if runtime:
        raise TypeError(
            f"kernel {function.__name__} needs Numba's runtime ({', '.join(runtime)}): a kernel "
            "must not allocate, raise, print, use `**`, or give `range` a step that is no constant"
        )
    return bytes(machine.emit_object(module))


def _drop_unused(module: Any, machine: Any) -> None:
    """Remove the error paths that cannot be taken, and with them the calls into Numba."""
    passes = llvm.create_new_module_pass_manager()
    passes.add_ipsccp_pass()
    passes.add_simplify_cfg_pass()
    passes.add_global_dead_code_eliminate_pass()
    passes.add_strip_dead_prototype_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(2)))


def compile_checked(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same function on whole arrays, raising IndexError for an access out of bounds."""
    checked: Callable[..., Any] = numba.njit(nogil=True, error_model="numpy")(function)
    return checked
