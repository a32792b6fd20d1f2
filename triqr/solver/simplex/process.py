"""The whole quantile process of a linear model, by parametric programming in tau.

The basic scores of a vertex are linear in tau, so it stays optimal until one of them meets a bound.
Just beyond that breakpoint, a pivot gives the next vertex.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from triqr._core import checks, memory
from triqr._core.arrays import Floats, Indices
from triqr.linalg import rank
from triqr.solver.arrangement import weighted_rows
from triqr.solver.problem import Problem, as_problem
from triqr.solver.simplex.method import Vertex

_SHORTEST = 1e-12
"""An interval of tau that is shorter than this is rounding."""
_SAME = 2e-14
"""Vertices are the same if they agree to this share of their size."""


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


class _Piece(NamedTuple):
    """A vertex, and the state of affairs at the tau up to which it is optimal."""

    coef: Floats
    end: float
    scores: Floats
    """The rank scores at `end`."""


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
    for coef, tau, scores in _distinct(
        _sweep(replace(active, design=design)), design.column_scales
    ):
        coef = coef if transform is None else transform @ coef
        residuals = problem.y - problem.design.dot(coef)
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


def _sweep(problem: Problem) -> Iterator[_Piece]:
    """The optimum at tau = 0, then each optimal basis in turn. The last ends at exactly 1."""
    vertex, weights = Vertex(problem), problem.weights
    t = vertex.tableau
    totals = t.columns @ weights
    tau, last_end = 0.0, 0.0
    while last_end < 1:
        t.lower[:], t.upper[:] = weights * (tau - 1), weights * tau
        vertex.settle()
        basic_weights, scores = weights[t.basis], (t.residuals > 0).astype(float)
        scores[t.basis] = t.dual[t.basis] / basic_weights + 1 - tau
        if tau == 0:
            yield _Piece(vertex.coef, 0.0, scores.copy())
        rates = -(t.edges @ totals) / basic_weights
        span, leap = _spans(scores[t.basis], rates, t.margins / basic_weights)
        end = tau + span if tau + span < 1 - _SHORTEST and tau + leap < 1 else 1.0
        if end >= last_end + _SHORTEST or end == 1:
            scores[t.basis] += (end - tau) * rates
            yield _Piece(vertex.coef, end, scores)
            last_end = end
        tau += leap


def _spans(scores: Floats, rates: Floats, margins: Floats) -> tuple[float, float]:
    """How far tau can grow until a score meets its bound, and until it has clearly passed it."""
    moving = np.abs(rates) > margins
    if not moving.any():
        return np.inf, np.inf
    room, speeds = np.where(rates > 0, 1 - scores, scores)[moving], np.abs(rates[moving])
    leaps = (np.maximum(room, 0.0) + 3 * margins[moving]) / speeds
    first = leaps.argmin()
    return room[first] / speeds[first], max(leaps[first], 1e-15)


def _distinct(pieces: Iterator[_Piece], scales: Floats) -> Iterator[_Piece]:
    """Join neighbours with the same coefficients, which ties give. The piece at 0 stays apart."""
    yield next(pieces)
    held = next(pieces)
    for piece in pieces:
        change = np.abs((piece.coef - held.coef) * scales).max(initial=0.0)
        if change > _SAME * np.abs(held.coef * scales).max(initial=0.0):
            yield held
            held = piece
        else:
            held = piece._replace(coef=held.coef)
    yield held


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
