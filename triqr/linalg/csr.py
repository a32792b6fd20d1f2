"""Kernels on compressed sparse rows. Unsigned indices spare them the test for negative ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from triqr._core.arrays import (
    Floats,
    Indices,
    Matrix,
    canonical,
    check_addressable,
)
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


def side_by_side(blocks: Sequence[Matrix]) -> Matrix:
    """Join blocks of columns. A single block stays as it is, dense or sparse.

    Each round of knots joins the design anew, and scipy's ``hstack`` takes twice as long.
    """
    if len(blocks) == 1:
        return blocks[0]
    matrices = list(map(canonical, blocks))
    check_addressable(count := sum(matrix.nnz for matrix in matrices))
    starts = np.zeros_like(matrices[0].indptr)
    for matrix in matrices:
        starts += matrix.indptr
    columns, values, ends, width = np.empty(count, np.int32), np.empty(count), starts.copy(), 0
    for matrix in matrices:
        _append(*parts(matrix), width, ends.view(np.uint32), columns, values)
        width += matrix.shape[1]
    joined = sparse.csr_array((values, columns, starts), (len(starts) - 1, width))
    joined.has_canonical_format = True  # This spares scipy a pass to find it out.
    return joined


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


@kernel
def _append(
    starts: Indices,
    columns: Indices,
    values: Floats,
    offset: int,
    ends: Indices,
    all_columns: Indices,
    all_values: Floats,
) -> None:
    """Append a block to the joined matrix. `ends` has where each joined row ends so far."""
    for i in range(len(starts) - 1):
        for k in range(starts[i], starts[i + 1]):
            all_columns[ends[i]], all_values[ends[i]] = columns[k] + offset, values[k]
            ends[i] += 1
