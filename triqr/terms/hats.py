"""Banded bases. scipy's ``BSpline.design_matrix`` is slower on few rows, and slow to import."""

import numpy as np
from scipy import sparse

from triqr._core.arrays import Floats


def hats(knots: Floats, x: Floats) -> sparse.csr_array:
    """Linear interpolation between sorted knots, continued straight beyond the ends."""
    cells = np.searchsorted(knots[1:-1], x, side="right")
    shares = (x - knots[cells]) / np.diff(knots)[cells]
    return bands(np.column_stack([1 - shares, shares]), cells, len(knots))


def bands(entries: Floats, first: np.ndarray, width: int) -> sparse.csr_array:
    """Rows that hold `entries` in consecutive columns, from the column `first` on."""
    count, length = entries.shape
    columns = np.empty((count, length), np.int32)
    for offset in range(length):
        columns[:, offset] = first + offset
    starts = np.arange(0, entries.size + 1, length, dtype=np.int32)
    return sparse.csr_array((entries.ravel(), columns.ravel(), starts), shape=(count, width))
