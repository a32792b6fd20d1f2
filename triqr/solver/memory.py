"""Refuse a request that cannot fit in memory, before anything large is allocated."""

from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy import sparse

from ._jit import kernel
from .arrays import Indices

_ALWAYS_FITS = 2**27
_BYTES_PER_ENTRY = 14
"""A stored entry of the factor, with its share of padding and workspace."""
_SAMPLED_ROWS = 1000
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_REMEDY = "Use a coarser mesh (mesh='auto' or a vertex count), fewer knots or fewer columns."


def available() -> int:
    """The bytes this process may still take, under the machine's, container's and its own limit."""
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    limits = [psutil.virtual_memory().available]
    for name in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()) - used.rss)
    if hasattr(psutil, "RLIMIT_AS") and (cap := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(cap - used.vms)
    return min(limits)


def _fits(size: float) -> bool:
    return size <= _ALWAYS_FITS or size <= available()


def require(size: float, what: str, remedy: str = _REMEDY) -> None:
    """Raise MemoryError unless `size` bytes are available for `what`."""
    if not _fits(size):
        raise MemoryError(
            f"{what} needs about {size / 1e9:,.1f} GB, and {available() / 1e9:,.1f} GB are "
            f"available. {remedy}"
        )


def require_factor(pattern: sparse.csc_array) -> None:
    """Raise MemoryError unless the Cholesky factor of an upper triangle's pattern would fit."""
    width = pattern.shape[0]
    if not _fits(_BYTES_PER_ENTRY * width**2 / 2):
        require(_BYTES_PER_ENTRY * factor_entries(pattern), f"The factor of {width:,} columns")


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
