"""The normal equations ``X' diag(q) X``: assembled in place, factored, solved."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from triqr._core import memory, team
from triqr._core.arrays import Floats, Indices, canonical, row_span
from triqr._core.jit import kernel
from triqr.linalg import csr
from triqr.linalg.cholesky.backends import INVERTIBLE, Invertible, analyze

LEAST_SHIFT = 1e-15
"""The share of itself by which the diagonal is always raised before it is factored."""
_BLOCK_ENTRIES = 2**15
"""A dense design is weighted and multiplied in blocks of at least about this many entries."""
_CACHED_ROWS = 8192
"""The fewest rows in a piece of a tall sparse design.

With six entries each, and their weights, this many rows fit in a megabyte of cache.
"""


def shifted_until_definite(decompose: Callable[[float], bool], shift: float = LEAST_SHIFT) -> None:
    """Factor with the diagonal raised by `shift` times itself, or by more until that succeeds."""
    while not decompose(shift):
        shift *= 30
        if shift > 1:
            raise FloatingPointError("The normal equations broke down. Rescale the columns.")


class Normal(ABC):
    """A Cholesky factor of the normal matrix, for row weights q that change."""

    diagonal: Floats
    """The diagonal of the matrix last factored."""
    cost_ratio: float
    """Roughly how many extra search directions cost as much as one factorization."""

    def factorize(self, q: Floats, shift: float = LEAST_SHIFT) -> None:
        """Factor with the diagonal raised by `shift` times itself, or by more if that fails."""
        self._assemble(q)
        self._finish(shift)

    def _finish(self, shift: float) -> None:
        if not np.isfinite(self.diagonal).all():
            raise FloatingPointError("The normal equations overflowed. Rescale the columns.")
        self.diagonal[self.diagonal == 0] = 1.0
        shifted_until_definite(lambda shift: self._decompose(self.diagonal * (1 + shift)), shift)

    @abstractmethod
    def solve(self, rhs: Floats) -> Floats:
        """Solve for a right-hand side of shape (p,) or (p, k)."""

    @abstractmethod
    def pivots(self) -> Floats:
        """The squared diagonal of the factor, in the order of the design's columns."""

    @abstractmethod
    def row_variances(self) -> Floats:
        """``x' N^-1 x`` for each row x of the design, with N as last factored."""

    @abstractmethod
    def _assemble(self, q: Floats) -> None: ...

    @abstractmethod
    def _decompose(self, diagonal: Floats) -> bool: ...


class DenseNormal(Normal):
    """LAPACK on a dense design."""

    def __init__(self, matrix: Floats) -> None:
        rows, width = matrix.shape
        memory.require(24 * width**2, f"A dense factor of {width:,} columns")
        self.cost_ratio = width / 40
        self._matrix = matrix
        self._step = max(_BLOCK_ENTRIES // max(width, 1), 8 * width, 1)
        self._block = np.empty((min(self._step, rows), width), order="F")
        self._gram = np.empty((width, width))

    def _assemble(self, q: Floats) -> None:
        roots = np.sqrt(q)[:, None]
        self._gram[:] = 0.0
        for start in range(0, len(q), self._step):
            rows = slice(start, start + self._step)
            block = np.multiply(self._matrix[rows], roots[rows], out=self._block[: len(q) - start])
            self._gram += block.T @ block
        self.diagonal = self._gram.diagonal().copy()

    def _decompose(self, diagonal: Floats) -> bool:
        self._gram.flat[:: len(diagonal) + 1] = diagonal
        try:
            self._factor = np.linalg.cholesky(self._gram).T
        except np.linalg.LinAlgError:
            return False
        return True

    def solve(self, rhs: Floats) -> Floats:
        return lapack.dpotrs(self._factor, rhs)[0]

    def pivots(self) -> Floats:
        return self._factor.diagonal() ** 2

    def row_variances(self) -> Floats:
        images = self._matrix @ lapack.dtrtri(self._factor)[0]
        return np.vecdot(images, images)


class SparseNormal(Normal):
    """CHOLMOD on a sparse design. The pattern, ordering and symbolic factor are found once.

    The rows before `split` can be assembled apart from the others.
    """

    def __init__(self, matrix: sparse.csr_array, backend: str, split: int = 0) -> None:
        longest = int(np.diff(matrix.indptr).max(initial=0))
        memory.require(24 * longest**2, f"The factor of a design with a row of {longest:,} entries")
        by_column = _by_column(matrix)
        pattern = _upper_pattern(matrix, by_column)
        self._pattern = pattern.indptr.astype(np.uint64), pattern.indices.view(np.uint32)
        # A column's rows lie far apart, so a tall design is taken in pieces that the cache holds.
        spans = [
            slice(start + span.start, start + span.stop)
            for start, size in ((0, split), (split, matrix.shape[0] - split))
            for span in team.spans(size, max(size // max(_CACHED_ROWS, pattern.nnz), 1))
        ] or [slice(0, 0)]
        self._pieces, self._split = [], split
        self._inverse: Floats | None = None
        for rows in spans:
            piece: Any = row_span(matrix, rows.start, rows.stop) if len(spans) > 1 else matrix
            columns = _by_column(piece) if len(spans) > 1 else by_column
            self._pieces.append((rows, (*csr.parts(piece), *csr.parts(columns), *self._pattern)))
        # A column costs its own entries, each times the entries before it in its row.
        lengths = np.diff(by_column.indptr)
        earlier = matrix.nnz / max(matrix.shape[0], 1) * np.linspace(0, 1, len(lengths))
        self._effort = np.append(0.0, np.cumsum(lengths * (3 + earlier)))
        self._diagonal_slots = pattern.indptr[1:] - 1
        self._factor = analyze(pattern, backend)
        self.cost_ratio = 4 * pattern.nnz / max(matrix.nnz, 1) * (matrix.shape[1] / 1000) ** 0.25

    def leading_part(self, q: Floats) -> Floats:
        """The entries of the matrix that the rows before the split give, under the weights q."""
        return self._add_rows(q, 0, np.zeros(len(self._factor.values)))

    def factorize_beside(self, part: Floats, q: Floats) -> None:
        """Factor a `leading_part` plus the other rows, under the weights q."""
        self._assemble(q, self._split, part)
        self._finish(LEAST_SHIFT)

    def _assemble(self, q: Floats, first: int = 0, part: Floats | float = 0.0) -> None:
        self._factor.values[:], self._inverse = part, None
        self.diagonal = self._add_rows(q, first, self._factor.values)[self._diagonal_slots]

    def _add_rows(self, q: Floats, first: int, out: Floats) -> Floats:
        """Add to `out` the weighted outer products of the ``len(q)`` rows from `first` on."""

        def fill(columns: slice) -> None:
            work = np.zeros(columns.stop)
            for rows, arrays in self._pieces:
                if first <= rows.start < first + len(q):
                    _refill(*arrays, q[rows.start - first :], columns.start, work, out)

        effort = self._effort
        team.spread(fill, team.spans(len(effort) - 1, team.shares(effort[-1]), effort.item))
        return out

    def _decompose(self, diagonal: Floats) -> bool:
        self._factor.values[self._diagonal_slots] = diagonal
        return self._factor.factorize()

    def solve(self, rhs: Floats) -> Floats:
        return self._factor.solve(rhs)

    def pivots(self) -> Floats:
        return self._factor.pivots()

    def row_variances(self, rows: slice = slice(None)) -> Floats:
        """``x' N^-1 x`` for all rows x, or for the `rows` on one side of the split."""
        if self._inverse is None:
            self._inverse = cast(Invertible, self._factor).selected_inverse()
        out = np.zeros(self._pieces[-1][0].stop)
        start, stop, _ = rows.indices(len(out))

        def add(piece: Any) -> None:
            arguments: Any = *piece[1], self._inverse, np.empty(len(self.diagonal)), out[piece[0]]
            _quadratic_forms(*arguments)

        team.each(
            add, [piece for piece in self._pieces if start <= piece[0].start < stop], stop - start
        )
        return np.maximum(out[rows], 0.0)


class SummedNormal:
    """The factor of a normal matrix that was summed elsewhere, as over partitions."""

    def __init__(self, matrix: sparse.sparray) -> None:
        self._upper = sparse.csc_array(sparse.triu(matrix))
        self._upper.sort_indices()
        self._factor = cast(Invertible, analyze(self._upper, INVERTIBLE))
        self._factor.values[:] = self._upper.data
        if not self._factor.factorize():
            raise FloatingPointError("The normal equations broke down. Rescale the columns.")

    def solve(self, rhs: Floats) -> Floats:
        """Solve for a right-hand side of shape (p,)."""
        return self._factor.solve(rhs)

    def selected_inverse(self) -> sparse.csc_array:
        """The upper triangle of the inverse, on the matrix's own pattern."""
        upper = self._upper
        entries = self._factor.selected_inverse(), upper.indices, upper.indptr
        return sparse.csc_array(entries, shape=upper.shape)


def quadratic_forms(matrix: sparse.csr_array, upper: sparse.csc_array) -> Floats:
    """``x' A x`` for each row x, given an upper triangle of A that holds the pattern of X'X."""
    matrix, out = canonical(matrix), np.zeros(matrix.shape[0])
    pattern = upper.indptr.astype(np.uint64), upper.indices.astype(np.uint32), upper.data
    by_row, by_column = csr.parts(matrix), csr.parts(_by_column(matrix))
    _quadratic_forms(*by_row, *by_column, *pattern, np.zeros(matrix.shape[1]), out)
    return np.maximum(out, 0.0)


def _by_column(matrix: sparse.csr_array) -> sparse.csc_array:
    """The same pattern by columns. Each entry holds the index of its value in `matrix.data`."""
    places = np.arange(matrix.nnz, dtype=np.uint32)
    return sparse.csr_array((places, matrix.indices, matrix.indptr), matrix.shape).tocsc()


def _upper_pattern(by_row: sparse.csr_array, by_column: sparse.csc_array) -> sparse.csc_array:
    """The pattern of the upper triangle of ``X'X + I``, with sorted rows."""
    width = by_row.shape[1]
    arguments = (*csr.parts(by_row)[:2], *csr.parts(by_column)[:2])
    starts = np.zeros(width + 1, np.int64)
    _list_pattern(*arguments, np.full(width, -1), starts, np.empty(0, np.int32))
    memory.require(80 * int(starts[-1]), f"The normal matrix of {width:,} columns")
    if starts[-1] >= 2**31:
        raise MemoryError("The normal matrix has over 2**31 nonzeros. Use fewer knots or columns.")
    rows = np.empty(starts[-1], np.int32)
    _list_pattern(*arguments, np.full(width, -1), starts, rows)
    entries = np.ones(len(rows), bool), rows, starts.astype(np.int32)
    pattern = sparse.csc_array(entries, shape=(width, width))
    pattern.sort_indices()
    return pattern


@kernel
def _list_pattern(
    row_starts: Indices,
    columns: Indices,
    column_starts: Indices,
    rows: Indices,
    seen: Indices,
    starts: Indices,
    out: Indices,
) -> None:
    """Count the entries of each column into `starts`, and list them in `out` unless it is empty."""
    count = 0
    for j in range(len(seen)):
        for entry in range(column_starts[j], column_starts[j + 1]):
            k = row_starts[rows[entry]]
            while columns[k] < j:
                if seen[columns[k]] != j:
                    seen[columns[k]] = j
                    if len(out):
                        out[count] = columns[k]
                    count += 1
                k += np.uint32(1)
        if len(out):
            out[count] = j
        count += 1
        starts[j + 1] = count


@kernel
def _refill(
    row_starts: Indices,
    columns: Indices,
    row_values: Floats,
    column_starts: Indices,
    rows: Indices,
    places: Indices,
    starts: Indices,
    pattern: Indices,
    q: Floats,
    first: int,
    work: Floats,
    out: Floats,
) -> None:
    """Sum each column of the upper triangle from `first` in `work`, then add it to its slots."""
    for j in range(first, len(work)):
        diagonal = 0.0
        for entry in range(column_starts[j], column_starts[j + 1]):
            place, k = places[entry], row_starts[rows[entry]]
            factor = q[rows[entry]] * row_values[place]
            diagonal += factor * row_values[place]
            while k < place:
                work[columns[k]] += factor * row_values[k]
                k += np.uint32(1)
        work[j] = diagonal
        for slot in range(starts[j], starts[j + 1]):
            out[slot] += work[pattern[slot]]
            work[pattern[slot]] = 0.0


@kernel
def _quadratic_forms(
    row_starts: Indices,
    columns: Indices,
    row_values: Floats,
    column_starts: Indices,
    rows: Indices,
    places: Indices,
    starts: Indices,
    pattern: Indices,
    matrix: Floats,
    work: Floats,
    out: Floats,
) -> None:
    """Add ``x' A x`` to `out` for each row x. `matrix` holds A's upper triangle on `pattern`.

    This is the transpose of `_refill`, and takes the same arrays.
    """
    for j in range(len(work)):
        for slot in range(starts[j], starts[j + 1]):
            work[pattern[slot]] = matrix[slot]
        for entry in range(column_starts[j], column_starts[j + 1]):
            place, k = places[entry], row_starts[rows[entry]]
            total = 0.5 * work[j] * row_values[place]
            while k < place:
                total += work[columns[k]] * row_values[k]
                k += np.uint32(1)
            out[rows[entry]] += 2 * total * row_values[place]
