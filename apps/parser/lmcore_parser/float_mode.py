"""Switch the CPU's handling of subnormal floats, inside a kernel."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from lmcore.kernel.ops import call_llvm, inline, intrinsic

_INT = ir.IntType(32)
_FLUSH_SUBNORMALS = 0x8040  # x86's flush-to-zero and denormals-are-zero bits


@intrinsic
def _change_float_mode(_: Any, kept: Any, added: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not builder.module.triple.startswith("x86_64"):
            return args[0]
        place = cgutils.alloca_once(builder, _INT)
        address = [builder.bitcast(place, ir.IntType(8).as_pointer())]
        call_llvm(builder, "llvm.x86.sse.stmxcsr", ir.VoidType(), address)
        before = builder.zext(builder.load(place), ir.IntType(64))
        after = builder.or_(builder.and_(before, args[0]), args[1])
        builder.store(builder.trunc(after, _INT), place)
        call_llvm(builder, "llvm.x86.sse.ldmxcsr", ir.VoidType(), address)
        return before

    return types.int64(types.int64, types.int64), emit


@inline
def flush_subnormals() -> int:
    """Treat them as zero, as x86 takes a hundred cycles over each. Returns the mode to restore."""
    return _change_float_mode(-1, _FLUSH_SUBNORMALS)


@inline
def restore_float_mode(mode: int) -> None:
    _change_float_mode(0, mode)
