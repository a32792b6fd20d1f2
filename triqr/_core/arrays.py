"""Array types, and ways to join matrices that may be dense or sparse."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from triqr._core.advice import either

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = Floats | sparse.csr_array

EPS = float(np.finfo(np.float64).eps)
_MOST_ENTRIES = 2**31 - 1
"""The most nonzeros that 32-bit indices can address."""


def stack_rows(blocks: list[Matrix]) -> Matrix:
    """Stack blocks vertically. The result is dense or sparse like the first."""
    if len(blocks) == 1:
        return blocks[0]
    if not sparse.issparse(blocks[0]):
        return np.vstack([densify(block) for block in blocks])
    return sparse.vstack(list(map(canonical, blocks)), format="csr")


def row_span(matrix: Any, start: int, stop: int) -> Matrix:
    """``matrix[start:stop]``, without scipy's pass over the columns. It may share memory."""
    if not sparse.issparse(matrix):
        return matrix[start:stop]
    starts = matrix.indptr[start : stop + 1]
    entries, shape = slice(starts[0], starts[-1]), (len(starts) - 1, matrix.shape[1])
    return sparse.csr_array(
        (matrix.data[entries], matrix.indices[entries], starts - starts[0]), shape
    )


def densify(matrix: Any) -> Floats:
    """Return a dense or sparse matrix as an ndarray."""
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


def as_csr(matrix: Any) -> sparse.csr_array:
    """Return a dense or sparse matrix as compressed rows; if it is that already, itself."""
    return matrix if isinstance(matrix, sparse.csr_array) else sparse.csr_array(matrix)


def canonical(matrix: Any) -> sparse.csr_array:
    """A float CSR matrix with sorted, distinct, 32-bit indices. The argument is left unchanged."""
    if isinstance(matrix, sparse.csr_array) and matrix.has_canonical_format:
        parts = matrix.data, matrix.indices, matrix.indptr
        if [part.dtype for part in parts if part.flags.carray] == [np.float64, np.int32, np.int32]:
            return matrix
    result = sparse.csr_array(matrix, dtype=np.float64)
    check_addressable(result.nnz)
    if not result.has_canonical_format:
        result = result.copy()
        result.sum_duplicates()
    result.data = np.require(result.data, np.float64, ["C", "W"])
    result.indices = np.require(result.indices, np.int32, ["C", "W"])
    result.indptr = np.require(result.indptr, np.int32, ["C", "W"])
    return result


def check_addressable(nonzeros: int) -> None:
    """Refuse a design with more nonzeros than 32-bit indices can address."""
    if nonzeros > _MOST_ENTRIES:
        remedy = either(
            python="Pass the data as a Dask collection", command_line="Fit fewer rows or columns"
        )
        raise MemoryError(f"The design has over 2**31 nonzeros. {remedy}.")


def scatter(basis: Matrix, rows: Indices, count: int) -> sparse.csr_array:
    """Place the rows of `basis` at increasing positions among `count` rows of zeros."""
    matrix = sparse.csr_array(basis)
    starts = np.zeros(count + 1, matrix.indptr.dtype)
    starts[rows + 1] = np.diff(matrix.indptr)
    np.cumsum(starts, out=starts)
    return sparse.csr_array((matrix.data, matrix.indices, starts), shape=(count, matrix.shape[1]))


def diagonal(blocks: Sequence[Matrix]) -> Matrix:
    """Like scipy's slower ``block_diag``, but a single block stays as it is, dense or sparse."""
    if len(blocks) == 1:
        return blocks[0]
    parts = list(map(as_csr, blocks))
    if not any(part.shape[0] for part in parts):
        return no_rows(sum(part.shape[1] for part in parts))
    offsets = np.cumsum([0, *(part.shape[1] for part in parts)]).tolist()
    columns = np.concatenate([part.indices + at for part, at in zip(parts, offsets, strict=False)])
    lengths = np.concatenate([[0], *(np.diff(part.indptr) for part in parts)])
    values = np.concatenate([part.data for part in parts])
    starts = lengths.cumsum(dtype=np.int32 if len(values) <= _MOST_ENTRIES else np.int64)
    return sparse.csr_array((values, columns, starts), (len(lengths) - 1, offsets[-1]))


@lru_cache(1024)
def no_rows(width: int) -> sparse.csr_array:
    """A matrix without rows. Most terms' constraints are one, and scipy is slow to make it."""
    return sparse.csr_array((0, width))


def weighted_quantile(values: Floats, counts: Floats, level: float) -> float:
    """The value that a new one falls below with the chance `level`: of rank ``level (n + 1)``.

    Each value counts as often as `counts` says, which need not be a whole number.
    """
    return float(weighted_quantiles(values, counts, [level])[0])


def weighted_quantiles(values: Floats, counts: Floats, levels: Sequence[float] | Floats) -> Floats:
    """`weighted_quantile` at several levels."""
    if np.all(counts == 1):
        return np.interp(
            np.multiply(levels, len(values) + 1), np.arange(1, len(values) + 1), np.sort(values)
        )
    values, codes = np.unique(values[counts > 0], return_inverse=True)
    counts = np.bincount(codes, counts[counts > 0]).astype(np.float64)
    ends, inset = np.cumsum(counts), np.minimum(counts, 1) / 2
    ranks = np.column_stack([ends - counts + inset, ends - inset]).ravel() + 0.5
    return np.interp(np.multiply(levels, ends[-1] + 1), ranks, np.repeat(values, 2))
