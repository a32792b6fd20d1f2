"""Triangular solves on the arrays of a supernodal CHOLMOD factor.

CHOLMOD makes four BLAS calls per supernode, and most supernodes of a mesh are so small that the
calls cost more than the arithmetic.
"""

import ctypes
from typing import Any, NamedTuple

import numpy as np

from triqr._core.arrays import Floats, Indices
from triqr._core.jit import kernel

_LONG_INDICES, _REAL, _DOUBLE = 2, 1, 0
_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_memory = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_int)(
    ("PyMemoryView_FromMemory", ctypes.pythonapi)
)
_READ_ONLY = 0x100


def _fields(kind: type, names: str) -> list[tuple[str, type]]:
    return [(name, kind) for name in names.split()]


class _Header(ctypes.Structure):
    """The public struct ``cholmod_factor``."""

    _fields_ = [
        *_fields(ctypes.c_size_t, "n minor"),
        *_fields(ctypes.c_void_p, "Perm ColCount IPerm"),
        *_fields(ctypes.c_size_t, "nzmax"),
        *_fields(ctypes.c_void_p, "p i x z nz next prev"),
        *_fields(ctypes.c_size_t, "nsuper ssize xsize maxcsize maxesize"),
        *_fields(ctypes.c_void_p, "super pi px s"),
        *_fields(ctypes.c_int, "ordering is_ll is_super is_monotonic itype xtype dtype"),
    ]


class Supernodes(NamedTuple):
    """Views of a factor's memory, valid until it is next factored or freed.

    Supernode k has the columns from ``columns[k]``, the rows from ``rows[row_starts[k]]``, and a
    dense panel, column by column, from ``values[value_starts[k]]``.
    """

    order: Indices
    columns: Indices
    row_starts: Indices
    rows: Indices
    value_starts: Indices
    values: Floats

    @classmethod
    def of(cls, capsule: Any, width: int) -> "Supernodes | None":
        """View cvxopt's numeric factor. None if it is not laid out as expected."""
        L = _Header.from_address(_pointer(capsule, _name(capsule)))
        found = L.n, L.minor, L.is_ll, L.is_super, L.itype, L.xtype, L.dtype
        if found != (width, width, 1, 1, _LONG_INDICES, _REAL, _DOUBLE):
            return None
        count = L.nsuper + 1
        parts = (L.Perm, width), (L.super, count), (L.pi, count), (L.s, L.ssize), (L.px, count)
        order, columns, row_starts, rows, starts = (
            _view(at, size, np.uint64) for at, size in parts
        )
        return cls(order, columns, row_starts, rows, starts, _view(L.x, L.xsize, np.float64))

    def solve(self, rhs: Floats) -> Floats:
        """Solve for a right-hand side of shape (p,)."""
        order = self.order.view(np.int64)
        x, work = rhs[order], np.empty(len(rhs))
        _substitute(*self[1:], x, work)
        work[order] = x
        return work


def _view(address: int, count: int, kind: type) -> Any:
    return np.frombuffer(_memory(address, 8 * count, _READ_ONLY), kind)


@kernel
def _substitute(
    columns: Indices,
    row_starts: Indices,
    rows: Indices,
    starts: Indices,
    values: Floats,
    x: Floats,
    work: Floats,
) -> None:
    """Overwrite x with ``L^-1 x``, and that with ``L^-T x``."""
    one = np.uint64(1)
    for k in range(len(columns) - 1):
        first, height, at = row_starts[k], row_starts[k + 1] - row_starts[k], starts[k]
        for i in range(height):
            work[i] = x[rows[first + i]]
        for j in range(columns[k + 1] - columns[k]):
            pivot = work[j] / values[at + j]
            work[j] = pivot
            for i in range(j + one, height):
                work[i] -= values[at + i] * pivot
            at += height
        for i in range(height):
            x[rows[first + i]] = work[i]
    for k in range(len(columns) - 2, -1, -1):
        first, height = row_starts[k], row_starts[k + 1] - row_starts[k]
        for i in range(height):
            work[i] = x[rows[first + i]]
        j = columns[k + 1] - columns[k]
        while j:
            j -= one
            at, total = starts[k] + j * height, 0.0
            for i in range(j + one, height):
                total += values[at + i] * work[i]
            work[j] = x[columns[k] + j] = (work[j] - total) / values[at + j]
