"""The whole quantile process of a linear model, by parametric programming in tau."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from triqr._core import checks, memory
from triqr._core.arrays import EPS, Floats, Indices
from triqr.linalg import rank
from triqr.solver.arrangement import weighted_rows
from triqr.solver.problem import as_problem
from triqr.solver.simplex.parametric import Sweep


@dataclass(frozen=True, repr=False, eq=False)
class Process:
    """The regression quantiles for every tau from 0 to 1.

    Attributes
    ----------
    taus : ndarray of shape (m + 1,)
        The breakpoints, increasing from 0 to 1.
    coefs : ndarray of shape (m, p)
        ``coefs[k]`` is optimal from ``taus[k]`` to ``taus[k + 1]``.
    objectives : ndarray of shape (m + 1,)
        The weighted sum of check losses at each breakpoint.
    redundant : tuple of int
        Columns that are combinations of the others. Their coefficients are zero.
    """

    taus: Floats
    coefs: Floats
    objectives: Floats
    redundant: tuple[int, ...]
    _score_changes: sparse.csr_array = field(repr=False)
    """Row k holds the rank scores at ``taus[k]`` less those at the breakpoint before."""

    def coef_at(self, tau: Any) -> Floats:
        """The coefficients, of shape (p,) or (len(tau), p). At a breakpoint, those to its left."""
        return self.coefs.take(self._interval(_as_levels(tau)), axis=0)

    def objective_at(self, tau: Any) -> Any:
        """The least weighted sum of check losses, in the shape of `tau`."""
        return np.interp(_as_levels(tau), self.taus, self.objectives)

    def rank_scores(self, tau: Any = None) -> Floats:
        """The regression rank scores, of shape (n,) or (len(tau), n); by default at `taus`.

        A score is 1 above the fit and 0 below it, and ``X.T @ (w * (scores - 1 + tau)) = 0``. It is
        linear between breakpoints.
        """
        levels = self.taus if tau is None else _as_levels(tau)
        changes, count = self._score_changes, self._score_changes.shape[1]
        what = f"A table of {levels.size:,} by {count:,} rank scores"
        memory.require(8 * levels.size * count, what, "Ask for fewer taus.")
        flat, scores = levels.ravel(), np.empty((levels.size, count))
        running, summed = np.zeros(count), 0
        for position in np.argsort(flat):
            k = self._interval(flat[position]) + 1
            running += _sum_rows(changes, summed, k)
            share = (flat[position] - self.taus[k - 1]) / (self.taus[k] - self.taus[k - 1])
            scores[position], summed = running + share * _sum_rows(changes, k, k + 1), k
        return scores.clip(0.0, 1.0, out=scores).reshape(*levels.shape, count)

    def _interval(self, levels: Any) -> Any:
        return np.searchsorted(self.taus[1:-1], levels)

    def __repr__(self) -> str:
        return f"Process(intervals={len(self.coefs)}, columns={self.coefs.shape[1]})"


def trace(X: Any, y: Any, weights: Any = None) -> Process:
    """Find every regression quantile of `y` on `X`, with arguments as for `triqr.solve`.

    There are somewhat more breakpoints than rows, and each takes a few passes over `X`.

    Examples
    --------
    >>> process = trace([[1.0]] * 4, [3.0, 1.0, 7.0, 3.0])
    >>> process.taus, process.coefs.ravel()
    (array([0.  , 0.25, 0.75, 1.  ]), array([1., 3., 7.]))
    """
    problem = as_problem(X, y, 0.5, weights)
    rows, active = weighted_rows(problem)
    design, transform, redundant = rank.reduce(active.design)
    taus, coefs, objectives, changes = [], [], [], []
    before = np.zeros(len(problem.y))
    weights = active.weights
    at_zero = replace(active, design=design, lower=-weights, upper=0 * weights)
    for coef, tau, dual in Sweep(at_zero, weights, weights).pieces(0.0, 1.0):
        coef = coef if transform is None else transform @ coef
        residuals, scores = problem.y - problem.design.dot(coef), _rank_scores(dual / weights, tau)
        if rows is not None:
            scores, weighted = (residuals > 0).astype(float), scores
            scores[rows] = weighted
        taus.append(tau)
        coefs.append(coef)
        objectives.append(problem.weights @ (residuals * (tau - (residuals < 0))))
        moved = np.flatnonzero(scores != before)
        changes.append((moved, scores[moved] - before[moved]))
        before = scores
    table = _as_sparse(changes, len(before))
    return Process(np.array(taus), np.array(coefs[1:]), np.array(objectives), redundant, table)


def _rank_scores(duals: Floats, tau: float) -> Floats:
    """Exactly 0 or 1 where only rounding says otherwise, which keeps their changes sparse."""
    scores = duals + 1 - tau
    return np.where(np.abs(scores - scores.round()) < 8 * EPS, scores.round(), scores)


def _as_sparse(rows: Sequence[tuple[Indices, Floats]], width: int) -> sparse.csr_array:
    """The matrix with the given columns and values in each row."""
    columns, values = zip(*rows, strict=True)
    starts = np.cumsum([0, *map(len, columns)])
    parts = np.concatenate(values), np.concatenate(columns), starts
    return sparse.csr_array(parts, shape=(len(rows), width))


def _sum_rows(matrix: sparse.csr_array, first: int, last: int) -> Any:
    entries = slice(matrix.indptr[first], matrix.indptr[last])
    return np.bincount(matrix.indices[entries], matrix.data[entries], matrix.shape[1])


def _as_levels(tau: Any) -> Floats:
    levels = checks.as_floats("tau", tau)
    outside = ~((levels >= 0) & (levels <= 1))
    if outside.any():
        raise ValueError(f"tau must lie between 0 and 1; got {levels[outside].flat[0]:g}.")
    return levels
