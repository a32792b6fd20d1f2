"""A design matrix with everything that can be computed once for it."""

import threading
from typing import Any

import numpy as np
from scipy import sparse

from triqr._core import team
from triqr._core.arrays import Flags, Floats, Indices, Matrix, canonical, row_span
from triqr._core.caching import cached_property
from triqr.linalg import csr
from triqr.linalg.normal import DenseNormal, Normal, SparseNormal

_SAMPLE = 1024
"""Roughly how many rows of a dense design are sampled to find its columns' scales."""
_CACHED_ENTRIES = 2**15
"""A dense design is squared in blocks of this many entries, which stay in the cache."""


class Design:
    """A dense or sparse matrix whose first `observations` rows (by default all) are data.

    Problems that share a design, such as those along a path of taus or lambdas, share its ordering,
    symbolic factorization and rank analysis.
    """

    def __init__(
        self, matrix: Matrix, observations: int | None = None, heights: Flags | None = None
    ) -> None:
        self.heights = heights
        """Flags the columns whose coefficients are in the response's units. Their scale is 1."""
        self.is_sparse = sparse.issparse(matrix)
        self.matrix: Any = canonical(matrix) if self.is_sparse else matrix
        self.shape: tuple[int, int] = self.matrix.shape
        self.observations = self.shape[0] if observations is None else observations
        self._local = threading.local()

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Design, (self.matrix, self.observations, self.heights)

    def normal(self, backend: str) -> Normal:
        """The normal equations ``X' diag(q) X``, ready to be factored for any q.

        A factor is overwritten in place, so each thread has its own.
        """
        by_backend = vars(self._local)
        if backend not in by_backend:
            sparse_rows = self.is_sparse
            by_backend[backend] = (
                SparseNormal(self.matrix, backend) if sparse_rows else DenseNormal(self.matrix)
            )
        return by_backend[backend]

    def by_columns(self) -> "Design":
        """The same design, laid out for many passes."""
        return self if self.is_sparse or self.matrix.flags.f_contiguous else self._column_major

    @cached_property
    def _column_major(self) -> "Design":
        return Design(np.asfortranarray(self.matrix), self.observations)

    @cached_property
    def observed(self) -> "Design":
        """The rows of the observations alone."""
        return Design(row_span(self.matrix, 0, self.observations), None, self.heights)

    def spans(self, row_cost: int = 1) -> list[slice]:
        """Divide the rows among the threads. A row's work is its entries plus `row_cost`."""
        rows = self.shape[0]
        count = team.shares(len(self.matrix.data) + row_cost * rows) if self.is_sparse else 1
        if count == 1:
            return [slice(0, rows)]
        starts = self.matrix.indptr
        return team.spans(rows, count, lambda i: int(starts[i]) + row_cost * i)

    def dot(self, coef: Floats, rows: slice | None = None, out: Floats | None = None) -> Floats:
        """``X @ coef``, or ``X[rows] @ coef`` for one of `spans`."""
        if not self.is_sparse:
            return np.matmul(self.matrix, coef, out=out)
        starts, entries = self._parts[0], self._parts[1:]
        spans = [rows] if rows else self.spans()
        out = np.empty(spans[-1].stop - spans[0].start) if out is None else out
        if len(spans) == 1:
            return csr.dot(starts[spans[0].start :], *entries, coef, out)
        team.spread(lambda span: csr.dot(starts[span.start :], *entries, coef, out[span]), spans)
        return out

    def tdot(self, scores: Floats, rows: slice | None = None) -> Floats:
        """``X.T @ scores``, or ``X[rows].T @ scores`` for one of `spans`."""
        if not self.is_sparse:
            return scores @ self.matrix
        if rows is None and len(spans := self.spans()) > 1:
            return team.total(lambda span: self.tdot(scores[span], span), spans)
        starts, columns, values = self._parts
        row_starts = starts[rows.start :] if rows else starts
        return csr.tdot(row_starts, columns, values, scores, self.shape[1])

    def row_squares(self, factors: Floats) -> Floats:
        """``X**2 @ factors``."""
        if self.is_sparse:
            starts, columns, values = self._parts
            return csr.dot(starts, columns, values * values, factors, np.empty(self.shape[0]))
        step = max(1, _CACHED_ENTRIES // max(self.shape[1], 1))
        blocks = (self.matrix[start : start + step] for start in range(0, self.shape[0], step))
        return np.concatenate([np.zeros(0), *(np.square(block) @ factors for block in blocks)])

    def column_squares(self, weights: Floats) -> Floats:
        """``weights @ X**2``."""
        if not self.is_sparse:
            return np.einsum("i,ij,ij->j", weights, self.matrix, self.matrix)
        starts, columns, values = self._parts
        return csr.tdot(starts, columns, values * values, weights, self.shape[1])

    def magnitudes(self) -> "Design":
        """The design of absolute values, for bounds on rounding."""
        return Design(abs(self.matrix), self.observations)

    def take(self, rows: Indices) -> "Design":
        """The design on some rows, given in increasing order."""
        return Design(
            self.matrix[rows], int(np.searchsorted(rows, self.observations)), self.heights
        )

    @cached_property
    def column_scales(self) -> Floats:
        """The size of each column's entries, judged by the observations where they have any."""
        if self.heights is not None and self.heights.all():
            return np.ones(self.shape[1])
        if self.is_sparse:
            peaks = csr.column_peaks(*self._parts, self.observations, self.shape[1])
        else:
            stride = max(1, self.observations // _SAMPLE)
            peaks = np.abs(self.matrix[: self.observations : stride]).max(axis=0, initial=0.0)
            for column in np.flatnonzero(peaks == 0):
                peaks[column] = np.abs(self.matrix[: self.observations, column]).max(initial=0.0)
        peaks[peaks == 0 if self.heights is None else (peaks == 0) | self.heights] = 1.0
        return peaks

    @cached_property
    def row_norms(self) -> Floats:
        """The length of each row once the columns are scaled; 1 for a row of zeros."""
        squares = self.row_squares(self.column_scales**-2.0)
        squares[squares == 0] = 1.0
        return np.sqrt(squares)

    @cached_property
    def _parts(self) -> tuple[Indices, Indices, Floats]:
        return csr.parts(self.matrix)
