"""Sixteen float32 lanes as one value in a kernel. LLVM splits it to suit narrower CPUs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from lmcore.kernel.ops import inline, intrinsic, item_address, lane_bits, load_as, splat
from lmcore_parser.layout import LANES

Lanes: TypeAlias = Any

_INT = ir.IntType(32)
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_FLUSH_SUBNORMALS = 0x8040  # x86's flush-to-zero and denormals-are-zero bits

_LanesType = type("LanesType", (types.Type,), {})
_lanes = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _call(builder: Any, name: str, result: Any, arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _lanewise(operation: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    def typed(_: Any, a: Any, b: Any) -> Any:
        return _lanes(_lanes, _lanes), lambda c, builder, s, args: operation(builder, *args)

    return intrinsic(typed)


plus = _lanewise(lambda builder, a, b: builder.fadd(a, b))
times = _lanewise(lambda builder, a, b: builder.fmul(a, b))
larger = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


@intrinsic
def add_product(_: Any, total: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, f"llvm.fmuladd.v{LANES}f32", _VECTOR, [*args[1:], args[0]])

    return _lanes(_lanes, _lanes, _lanes), emit


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return load_as(context, builder, array, args[0], args[1], _VECTOR)

    return _lanes(array, types.int64), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = item_address(context, builder, array, args[0], args[1], 4 * LANES)
        builder.store(args[2], builder.bitcast(address, _VECTOR.as_pointer()), align=4)

    return types.void(array, types.int64, _lanes), emit


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """One number in every lane."""
    return _lanes(types.float32), lambda c, builder, s, args: splat(builder, args[0], LANES)


@intrinsic
def at_least(_: Any, a: Any, b: Any) -> Any:
    """A bit for each lane in which a >= b."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return lane_bits(builder, builder.fcmp_ordered(">=", *args))

    return types.int64(_lanes, _lanes), emit


@intrinsic
def where(_: Any, bits: Any, if_set: Any, if_clear: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        low = builder.trunc(args[0], ir.IntType(LANES))
        return builder.select(builder.bitcast(low, ir.VectorType(ir.IntType(1), LANES)), *args[1:])

    return _lanes(types.int64, _lanes, _lanes), emit


@intrinsic
def largest(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, f"llvm.vector.reduce.fmax.v{LANES}f32", ir.FloatType(), args)

    return types.float32(_lanes), emit


@intrinsic
def _change_float_mode(_: Any, kept: Any, added: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not builder.module.triple.startswith("x86_64"):
            return args[0]
        place = cgutils.alloca_once(builder, _INT)
        address = [builder.bitcast(place, ir.IntType(8).as_pointer())]
        _call(builder, "llvm.x86.sse.stmxcsr", ir.VoidType(), address)
        before = builder.zext(builder.load(place), ir.IntType(64))
        after = builder.or_(builder.and_(before, args[0]), args[1])
        builder.store(builder.trunc(after, _INT), place)
        _call(builder, "llvm.x86.sse.ldmxcsr", ir.VoidType(), address)
        return before

    return types.int64(types.int64, types.int64), emit


@inline
def flush_subnormals() -> int:
    """Treat them as zero, as x86 takes a hundred cycles over each. Returns the mode to restore."""
    return _change_float_mode(-1, _FLUSH_SUBNORMALS)


@inline
def restore_float_mode(mode: int) -> None:
    _change_float_mode(0, mode)
