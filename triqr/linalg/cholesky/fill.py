"""Refuse a factor that cannot fit in memory, before it is allocated."""

import numpy as np
from scipy import sparse

from triqr._core import memory
from triqr._core.arrays import Indices
from triqr._core.jit import kernel

_BYTES_PER_ENTRY = 14
"""A stored entry of the factor, with its share of padding and workspace."""
_SAMPLED_ROWS = 1000


def require_factor(pattern: sparse.csc_array) -> None:
    """Raise MemoryError unless the Cholesky factor of an upper triangle's pattern would fit."""
    width = pattern.shape[0]
    if not memory.fits(_BYTES_PER_ENTRY * width**2 / 2):
        memory.require(
            _BYTES_PER_ENTRY * factor_entries(pattern), f"The factor of {width:,} columns"
        )


def factor_entries(pattern: sparse.csc_array) -> float:
    """Estimate the entries of the factor in minimum degree order, from a sample of its rows."""
    from cvxopt import amd, matrix, spmatrix

    entries = pattern.tocoo()
    rows, columns = entries.row.astype(np.int64), entries.col.astype(np.int64)
    order = np.ravel(amd.order(spmatrix(1.0, matrix(rows), matrix(columns)), uplo="U"))
    position = np.argsort(order)
    ends = position[rows], position[columns]
    ordered = sparse.csc_array((entries.data, (np.minimum(*ends), np.maximum(*ends))))
    stride = max(1, len(order) // _SAMPLED_ROWS)
    parent, marks = np.full((2, len(order)), -1)
    return stride * _count(ordered.indptr, ordered.indices, stride, parent, marks)


@kernel
def _count(starts: Indices, rows: Indices, stride: int, parent: Indices, marks: Indices) -> int:
    """Build the elimination tree, then walk the subtree of every `stride`-th row."""
    width = len(parent)
    for j in range(width):
        for k in range(starts[j], starts[j + 1]):
            node = rows[k]
            while node != -1 and node < j:
                ancestor, marks[node] = marks[node], j
                if ancestor == -1:
                    parent[node] = j
                node = ancestor
    count = 0
    for j in range(stride // 2, width, stride):
        marks[j] = width + j
        count += 1
        for k in range(starts[j], starts[j + 1]):
            node = rows[k]
            while marks[node] != width + j:
                marks[node] = width + j
                count += 1
                node = parent[node]
    return count
