"""Sixteen 32-bit lanes as one value in a kernel. LLVM splits them to fit the CPU's registers.

`+ * & ^ >>` and comparisons work lane by lane, unsigned and wrapping, and take an integer for
either side. A comparison gives flags. A float32 is carried as its bits.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from lmcore.kernel.ops import intrinsic, lane_bits, splat

Vector: TypeAlias = Any
WIDTH = 16

_INT, _LONG = ir.IntType(32), ir.IntType(64)
_INTS, _LONGS, _FLOATS = (ir.VectorType(kind, WIDTH) for kind in (_INT, _LONG, ir.FloatType()))


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, bits: int) -> None:
        self.bits = bits
        super().__init__(f"lanes_of_{bits}")


@register_model(_VectorType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.IntType(kind.bits), WIDTH))


_LANES, _FLAGS = _VectorType(32), _VectorType(1)


def _spread(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """The values, with each integer among them put in every lane."""
    return [
        splat(builder, context.cast(builder, value, kind, types.uint32), WIDTH)
        if isinstance(kind, types.Integer)
        else value
        for kind, value in zip(kinds, values, strict=True)
    ]


def _define(symbol: Any, emit: Callable[..., Any], result: Any = None) -> None:
    @type_callable(symbol)
    def typer(_: Any) -> Any:
        def kind(a: Any, b: Any) -> Any:
            return next((result or k for k in (a, b) if isinstance(k, _VectorType)), None)

        return kind

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *_spread(context, builder, signature.args, args))

    for kinds in ((_VectorType,) * 2, (_VectorType, types.Integer), (types.Integer, _VectorType)):
        lower_builtin(symbol, *kinds)(lower)


_define(operator.add, ir.IRBuilder.add)
_define(operator.mul, ir.IRBuilder.mul)
_define(operator.and_, ir.IRBuilder.and_)
_define(operator.xor, ir.IRBuilder.xor)
_define(operator.rshift, ir.IRBuilder.lshr)
_define(operator.ne, lambda builder, a, b: builder.icmp_unsigned("!=", a, b), _FLAGS)
_define(operator.gt, lambda builder, a, b: builder.icmp_unsigned(">", a, b), _FLAGS)


def _place(builder: Any, args: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(args[0], [args[1]]), kind.as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    return _LANES(array, types.int64), lambda c, b, s, args: b.load(_place(b, args, _INTS), align=4)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        (lanes,) = _spread(context, builder, signature.args[2:], args[2:])
        builder.store(lanes, _place(builder, args, _INTS), align=4)

    return types.void(array, types.int64, value), emit


@intrinsic
def store_joined(_: Any, array: Any, index: Any, high: Any, shift: Any, low: Any) -> Any:
    """Store `high << shift | low` as 64-bit items."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        upper = builder.shl(builder.zext(args[2], _LONGS), splat(builder, args[3], WIDTH))
        joined = builder.or_(upper, builder.zext(args[4], _LONGS))
        builder.store(joined, _place(builder, args, _LONGS), align=8)

    return types.void(array, types.int64, high, types.int64, low), emit


@intrinsic
def store_positions(_: Any, array: Any, index: Any, first: Any, flags: Any) -> Any:
    """Store `first + lane` for the flagged lanes, packed together, and return their number.

    Up to sixteen items are written.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = builder.trunc(args[2], _INT)
        if "+avx512f" in context.codegen().magic_tuple()[2]:  # elsewhere LLVM's is not dependable
            kind = ir.FunctionType(_INTS, [_INTS, args[3].type, _INTS])
            name = f"llvm.experimental.vector.compress.v{WIDTH}i32"
            positions = builder.add(splat(builder, start, WIDTH), _INTS(list(range(WIDTH))))
            compress = cgutils.get_or_insert_function(builder.module, kind, name)
            packed = builder.call(compress, [positions, args[3], _INTS(None)])
            builder.store(packed, _place(builder, args, _INTS), align=4)
            return builder.ctpop(lane_bits(builder, args[3]))
        bits, end = lane_bits(builder, args[3]), args[1]
        for lane in range(WIDTH):
            builder.store(builder.add(start, _INT(lane)), builder.gep(args[0], [end]))
            end = builder.add(end, builder.and_(builder.lshr(bits, _LONG(lane)), _LONG(1)))
        return builder.sub(end, args[1])

    return types.int64(array, types.int64, types.int64, flags), emit


@intrinsic
def where(_: Any, flags: Any, if_set: Any, if_clear: Any) -> Any:
    return _LANES(
        flags, if_set, if_clear
    ), lambda context, builder, signature, args: builder.select(
        *_spread(context, builder, signature.args, args)
    )


@intrinsic
def scale(_: Any, fractions: Any, count: Any) -> Any:
    """`fractions * count >> 32`, with no overflow."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = [builder.zext(v, _LONGS) for v in _spread(context, builder, signature.args, args)]
        return builder.trunc(builder.lshr(builder.mul(*wide), _LONGS([32] * WIDTH)), _INTS)

    return _LANES(fractions, count), emit


@intrinsic
def add_floats(_: Any, a: Any, b: Any) -> Any:
    return _LANES(a, b), lambda c, builder, s, args: builder.bitcast(
        builder.fadd(*(builder.bitcast(lanes, _FLOATS) for lanes in args)), _INTS
    )


@intrinsic
def is_number(_: Any, floats: Any) -> Any:
    return _FLAGS(floats), lambda c, builder, s, args: builder.fcmp_ordered(
        "ord", *[builder.bitcast(args[0], _FLOATS)] * 2
    )
