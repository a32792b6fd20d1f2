"""The arrays of a supernodal factor, as CHOLMOD lays them out."""

import ctypes
from typing import Any, NamedTuple

import numpy as np

from triqr._core.arrays import Floats, Indices

_LONG_INDICES = 2
"""CHOLMOD's `itype` for 64-bit indices."""
_PATTERN = 0
"""CHOLMOD's `xtype` for a symbolic factor, which has no values."""
_REAL = 1
"""CHOLMOD's `xtype` for real values."""
_DOUBLE = 0
"""CHOLMOD's `dtype` for double precision."""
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
"""Python's flag ``PyBUF_READ``."""
_PADDING = 8
"""Spare entries after a factor's values, since a vector load may begin at the last one."""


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
    """A factor's arrays. Views of CHOLMOD's are valid until it is next factored or freed.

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
        """View cvxopt's factor, without values if it is symbolic. None if not laid out so."""
        L = _Header.from_address(_pointer(capsule, _name(capsule)))
        layout = L.n, L.minor, L.is_ll, L.is_super, L.itype, L.xtype, L.dtype
        if layout != (width, width, 1, 1, _LONG_INDICES, _REAL if L.x else _PATTERN, _DOUBLE):
            return None
        count = L.nsuper + 1
        parts = (L.Perm, width), (L.super, count), (L.pi, count), (L.s, L.ssize), (L.px, count)
        order, columns, row_starts, rows, starts = (
            _view(at, size, np.uint64) for at, size in parts
        )
        values = _view(L.x, L.xsize, np.float64) if L.x else np.zeros(0)
        return cls(order, columns, row_starts, rows, starts, values)

    @property
    def widths(self) -> Indices:
        """The number of columns in each supernode."""
        return np.diff(self.columns).view(np.int64)

    @property
    def heights(self) -> Indices:
        """The number of rows in each supernode."""
        return np.diff(self.row_starts).view(np.int64)

    @property
    def owners(self) -> Indices:
        """The supernode of each column."""
        return np.repeat(np.arange(len(self.columns) - 1), self.widths)

    def in_panels(self, widest: int) -> "Supernodes":
        """A new factor of this pattern, with each supernode but the last cut into narrow ones."""
        widths, heights = self.widths, self.heights
        counts = np.append(-(-widths[:-1] // widest), 1)
        source = np.repeat(np.arange(len(counts)), counts)
        skipped = _ranges(np.zeros_like(counts), counts) * widths[source] // counts[source]
        columns = np.append(self.columns.view(np.int64)[source] + skipped, len(self.order))
        heights = heights[source] - skipped
        rows = self.rows[_ranges(self.row_starts.view(np.int64)[source] + skipped, heights)]
        row_starts, starts = (
            np.append(0, n.cumsum()) for n in (heights, heights * np.diff(columns))
        )
        columns, row_starts, starts = (a.view(np.uint64) for a in (columns, row_starts, starts))
        order, rows = self.order.astype(np.uint32), rows.astype(np.uint32)
        return Supernodes(order, columns, row_starts, rows, starts, np.zeros(starts[-1] + _PADDING))


def _ranges(firsts: Indices, counts: Indices) -> Indices:
    """The ranges of `counts` numbers from each of `firsts`, end to end."""
    return np.arange(counts.sum()) + np.repeat(firsts - counts.cumsum() + counts, counts)


def _view(address: int, count: int, kind: type) -> Any:
    return np.frombuffer(_memory(address, 8 * count, _READ_ONLY), kind)
