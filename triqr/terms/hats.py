"""Banded bases. scipy's ``BSpline.design_matrix`` is slower on few rows, and slow to import."""

import numpy as np
from scipy import sparse

from triqr._core.arrays import Floats, Indices

_BUCKETS_PER_KNOT = 64
"""The buckets of `cells_of`, per knot. At most one bucket in this many holds a knot, and only the
values in such buckets need bisection."""


def hats(knots: Floats, x: Floats) -> sparse.csr_array:
    """Linear interpolation between sorted knots, continued straight beyond the ends."""
    cells = cells_of(knots, x)
    shares = (x - knots[cells]) / np.diff(knots)[cells]
    return bands(np.column_stack([1 - shares, shares]), cells, len(knots))


def cells_of(knots: Floats, x: Floats) -> Indices:
    """The interval between sorted knots that holds each x, or the nearest one.

    Many values are first looked up in equal buckets: bisection mispredicts every other branch.
    """
    inner, count = knots[1:-1], _BUCKETS_PER_KNOT * len(knots)
    if len(x) < 4 * count or not 0 < (span := knots[-1] - knots[0]) < np.inf:
        return np.searchsorted(inner, x, side="right")

    def buckets(values: Floats) -> Indices:
        shares = (np.fmax(np.fmin(values, knots[-1]), knots[0]) - knots[0]) / span
        return (shares * count).astype(np.intp)

    held = np.bincount(buckets(inner), minlength=count + 1)
    cells = np.where(held > 0, -1, held.cumsum())[buckets(x)]
    unsure = np.flatnonzero(cells < 0)
    cells[unsure] = np.searchsorted(inner, x[unsure], side="right")
    return cells


def differences(width: int) -> sparse.csr_array:
    """The matrix of first differences of `width` coefficients."""
    return bands(np.tile([-1.0, 1.0], (width - 1, 1)), np.arange(width - 1), width)


def bands(entries: Floats, first: np.ndarray, width: int) -> sparse.csr_array:
    """Rows that hold `entries` in consecutive columns, from the column `first` on."""
    count, length = entries.shape
    columns = np.empty((count, length), np.int32)
    for offset in range(length):
        columns[:, offset] = first + offset
    starts = np.arange(0, entries.size + 1, length, dtype=np.int32)
    return sparse.csr_array((entries.ravel(), columns.ravel(), starts), shape=(count, width))
