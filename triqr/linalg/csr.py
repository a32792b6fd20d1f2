"""Kernels on compressed sparse rows. Unsigned indices spare them the test for negative ones."""

from typing import Any

import numpy as np
from scipy import sparse

from triqr._core.arrays import Floats, Indices
from triqr._core.jit import kernel


def parts(matrix: sparse.csr_array) -> tuple[Indices, Indices, Any]:
    """The row starts, columns and values of a canonical matrix."""
    return matrix.indptr.view(np.uint32), matrix.indices.view(np.uint32), matrix.data


def dot(starts: Indices, columns: Indices, values: Floats, vector: Floats, out: Floats) -> Floats:
    """``X @ vector``, for as many rows as `out` takes."""
    _dot(starts, columns, values, _plain(vector), out)
    return out


def tdot(starts: Indices, columns: Indices, values: Floats, vector: Floats, width: int) -> Floats:
    """``X.T @ vector``."""
    out = np.zeros(width)
    _tdot(starts, columns, values, _plain(vector), out)
    return out


def column_peaks(
    starts: Indices, columns: Indices, values: Floats, rows: int, width: int
) -> Floats:
    """The largest magnitude in each column, over the first `rows` rows."""
    out = np.zeros(width)
    np.maximum.at(out, columns[: starts[rows]], np.abs(values[: starts[rows]]))
    return out


def _plain(vector: Floats) -> Floats:
    """The one kind of array that the kernels are compiled for."""
    vector = np.ascontiguousarray(vector, np.float64)
    return vector if vector.flags.writeable else vector.copy()


@kernel
def _dot(starts: Indices, columns: Indices, values: Floats, vector: Floats, out: Floats) -> None:
    k = np.uint64(starts[0])
    for i in range(len(out)):
        total = 0.0
        while k < starts[i + 1]:
            total += values[k] * vector[columns[k]]
            k += np.uint64(1)
        out[i] = total


@kernel
def _tdot(starts: Indices, columns: Indices, values: Floats, vector: Floats, out: Floats) -> None:
    for i in range(len(vector)):
        factor = vector[i]
        for k in range(starts[i], starts[i + 1]):
            out[columns[k]] += factor * values[k]
