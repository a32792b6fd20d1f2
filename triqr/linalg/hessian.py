"""The Hessian ``X'WX + D'QD`` of a penalized fit, whose costly first part is assembled only once.

The rows of a design are those of X, its observations, and then those of D, its penalties.
"""

from typing import Protocol

import numpy as np
from scipy.linalg import blas, lapack

from triqr._core import memory, team
from triqr._core.arrays import Floats, Indices, canonical, row_span
from triqr._core.jit import exact_kernel, kernel
from triqr.linalg import csr
from triqr.linalg.cholesky.backends import INVERTIBLE
from triqr.linalg.design import Design
from triqr.linalg.normal import SparseNormal, shifted_until_definite

_ALWAYS_DENSE = 200
"""Up to this many columns, LAPACK is quicker on any pattern than a sparse factor is to set up."""
_WIDEST_SHARE = 2 / 3
"""A sparse factor pays if one term has more than this share of the columns.

The columns of the other terms fill in, so only the widest term's zeros save work.
"""


class Hessian(Protocol):
    """The matrix and one factor of it, which each call of `factorize` overwrites."""

    def gram(self, weights: Floats) -> Floats:
        """Assemble ``X' diag(weights) X``, in the form that `factorize` takes."""

    def factorize(self, gram: Floats, level: float, precisions: Floats) -> None:
        """Factor ``level * gram + D' diag(precisions) D``."""

    def solve(self, rhs: Floats) -> Floats:
        """Solve for a right-hand side of shape (p,) or (p, k)."""

    def pivots(self) -> Floats:
        """The squared diagonal of the factor."""

    def variances(self, of_observations: bool) -> Floats:
        """``x' H^-1 x`` for each row x of X, or else for each row of D."""


def new_hessian(design: Design, widest_term: int) -> Hessian:
    """The quicker kind of Hessian for a design whose widest term has `widest_term` columns."""
    width = design.shape[1]
    if not design.is_sparse or width <= _ALWAYS_DENSE:
        return DenseHessian(design)
    pairs = np.sum(np.diff(design.matrix.indptr).astype(np.float64) ** 2)
    is_full = widest_term <= _WIDEST_SHARE * width and pairs >= width**2
    return DenseHessian(design) if is_full else SparseHessian(design)


class DenseHessian:
    """LAPACK on the lower triangle, in Fortran's order."""

    def __init__(self, design: Design) -> None:
        self._width, self._observed = design.shape[1], design.observed
        memory.require(32 * self._width**2, f"A dense factor of {self._width:,} columns")
        penalty = row_span(design.matrix, design.observations, design.shape[0])
        self._penalty = Design(canonical(penalty))
        self._inverse: Floats | None = None

    def gram(self, weights: Floats) -> Floats:
        rows = self._observed
        if not rows.is_sparse:
            return np.asfortranarray((rows.matrix.T * weights) @ rows.matrix)

        def part(span: slice) -> Floats:
            return _with_outer_products(
                np.zeros((self._width,) * 2, order="F"), rows, span, weights
            )

        return team.total(part, rows.spans())

    def factorize(self, gram: Floats, level: float, precisions: Floats) -> None:
        def decompose(shift: float) -> bool:
            every = slice(0, len(precisions))
            matrix = _with_outer_products(level * gram, self._penalty, every, precisions)
            diagonal = matrix.ravel("F")[:: self._width + 1]
            diagonal += np.where(diagonal == 0, 1.0, shift * diagonal)
            self._lower, failed = lapack.dpotrf(matrix, lower=True, clean=False, overwrite_a=True)
            return not failed and bool(np.isfinite(self._lower.diagonal()).all())

        self._inverse = None
        shifted_until_definite(decompose)

    def solve(self, rhs: Floats) -> Floats:
        if not rhs.size:
            return rhs
        if rhs.ndim == 2:
            return lapack.dpotrs(self._lower, rhs, lower=True)[0]
        half = blas.dtrsv(self._lower, rhs, lower=True)
        return blas.dtrsv(self._lower, half, lower=True, trans=True, overwrite_x=True)

    def pivots(self) -> Floats:
        return self._lower.diagonal() ** 2

    def variances(self, of_observations: bool) -> Floats:
        rows = self._observed if of_observations else self._penalty
        if not min(rows.shape):
            return np.zeros(rows.shape[0])
        if self._inverse is None:
            self._inverse = lapack.dpotri(self._lower, lower=True)[0]
        inverse, out = self._inverse, np.empty(rows.shape[0])
        if not rows.is_sparse:
            return np.vecdot(blas.dsymm(1.0, inverse, rows.matrix.T, lower=True).T, rows.matrix)
        starts, columns, values = csr.parts(rows.matrix)
        team.spread(
            lambda span: _forms(starts[span.start :], columns, values, inverse.T, out[span]),
            rows.spans(),
        )
        return np.maximum(out, 0.0)


class SparseHessian:
    """CHOLMOD's supernodes, and the selected inverse."""

    def __init__(self, design: Design) -> None:
        self._count = design.observations
        self._normal = SparseNormal(design.matrix, INVERTIBLE, split=self._count)
        self.solve, self.pivots = self._normal.solve, self._normal.pivots

    def gram(self, weights: Floats) -> Floats:
        return self._normal.leading_part(weights)

    def factorize(self, gram: Floats, level: float, precisions: Floats) -> None:
        self._normal.factorize_beside(level * gram, precisions)

    def variances(self, of_observations: bool) -> Floats:
        rows = slice(0, self._count) if of_observations else slice(self._count, None)
        return self._normal.row_variances(rows)


def _with_outer_products(lower: Floats, rows: Design, span: slice, weights: Floats) -> Floats:
    """Add some rows' weighted outer products to a lower triangle, in place."""
    starts, columns, values = csr.parts(rows.matrix)
    weights = np.require(weights[span], np.float64, ["C", "W"])
    _add_outer_products(starts[span.start :], columns, values, weights, lower.T)
    return lower


@exact_kernel
def _add_outer_products(
    starts: Indices, columns: Indices, values: Floats, weights: Floats, upper: Floats
) -> None:
    """Add each row's weighted outer product to `upper`, two of its entries per pass.

    The second entry of a pair also writes below the diagonal, where nothing is read.
    """
    one = np.uint64(1)
    for i in range(len(weights)):
        a, end = np.uint64(starts[i]), np.uint64(starts[i + 1])
        while a < end:
            b = min(a + one, end - one)
            first, first_factor = upper[columns[a]], weights[i] * values[a]
            second, second_factor = upper[columns[b]], weights[i] * values[b] * (b > a)
            for k in range(a, end):
                column, value = columns[k], values[k]
                first[column] += first_factor * value
                second[column] += second_factor * value
            a += one + one


@kernel
def _forms(starts: Indices, columns: Indices, values: Floats, upper: Floats, out: Floats) -> None:
    """Fill `out` with ``x' A x`` for each sparse row x, given the upper triangle of A."""
    for i in range(len(out)):
        total, end = 0.0, np.uint64(starts[i + 1])
        for a in range(np.uint64(starts[i]), end):
            row = upper[columns[a]]
            partial = -0.5 * row[columns[a]] * values[a]
            for b in range(a, end):
                partial += row[columns[b]] * values[b]
            total += partial * values[a]
        out[i] = 2 * total
