"""A small product held in vector registers, for the many updates too small to repay a BLAS call.

numba vectorizes only long loops, so this one is written in LLVM's portable vectors.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

ROWS = 8
"""The rows of a tile, which make one vector."""
COLUMNS = 4
"""The columns of a tile.

Its eight accumulators of four doubles keep two FMA units busy, and fit in sixteen registers.
"""

_DOUBLE, _LANE = ir.DoubleType(), ir.IntType(32)
_VECTOR = ir.VectorType(_DOUBLE, ROWS)


def _product(_: Any, left: Any, right: Any, stride: Any, width: Any, out: Any) -> Any:
    """Store ``A @ B.T`` at the address `out`, by columns.

    A has `ROWS` rows at the address `left`, and B has `COLUMNS` rows at `right`. Each has `width`
    columns, `stride` entries apart.
    """
    return types.void(*[types.uintp] * 5), _emit


product: Any = intrinsic(_product)


def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    left, right, stride, width, out = arguments

    def at(address: Any, offset: Any, kind: Any) -> Any:
        entry = builder.gep(builder.inttoptr(address, _DOUBLE.as_pointer()), [offset])
        return builder.bitcast(entry, kind.as_pointer())

    zeros, first_lane = _VECTOR([0.0] * ROWS), ir.VectorType(_LANE, ROWS)([0] * ROWS)
    sums = [cgutils.alloca_once_value(builder, zeros) for _ in range(COLUMNS)]
    with cgutils.for_range(builder, width) as loop:
        offset = builder.mul(loop.index, stride)
        column = builder.load(at(left, offset, _VECTOR), align=8)
        for j, total in enumerate(sums):
            entry = builder.load(at(right, builder.add(offset, stride.type(j)), _DOUBLE))
            factor = builder.insert_element(zeros, entry, _LANE(0))
            factors = builder.shuffle_vector(factor, zeros, first_lane)
            product = builder.fmul(column, factors, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
    for j, total in enumerate(sums):
        builder.store(builder.load(total), at(out, stride.type(j * ROWS), _VECTOR), align=8)
