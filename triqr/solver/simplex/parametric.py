"""Parametric programming: every optimum of a problem whose slopes are linear in a parameter t.

The basic scores of a vertex are then linear in t too, so it stays optimal until one of them meets a
bound. Just beyond that breakpoint, a pivot gives the next vertex. The parameter may be tau, which
moves the slopes of the observations, or lambda, which moves those of the penalty.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from triqr._core.arrays import EPS, Floats
from triqr.solver.problem import Problem
from triqr.solver.simplex.method import Vertex
from triqr.solver.simplex.pivot import score

_CLEARLY = 3
"""A score has clearly passed its bound when it is this many margins of rounding beyond."""
_ALL_BUT = 1 - 1e-10
"""A vertex that lasts for this share of the way to the end is the last: the rest is rounding."""
_SAME = 2e-14
"""Vertices are the same if they agree to this share of their size."""


class Piece(NamedTuple):
    """A vertex, the value of t at which it stops being optimal, and its scores at that t."""

    coef: Floats
    end: float
    dual: Floats


class Sweep:
    """A problem of full column rank, whose slopes grow by `lower` and `upper` times t."""

    def __init__(self, problem: Problem, lower: Floats, upper: Floats) -> None:
        self._problem, self._vertex = problem, Vertex(problem)
        t = self._vertex.tableau
        # The same basis under the slopes' rates of change has the scores' rates of change.
        self._rates = t._replace(lower=lower, upper=upper, dual=0 * t.dual, margins=0 * t.margins)

    def pieces(self, first: float, last: float) -> Iterator[Piece]:
        """The optimum at `first`, then each optimal vertex in turn, up or down to `last`."""
        pieces, scales = self._bases(first, last), self._problem.design.column_scales
        yield next(pieces)
        held = next(pieces)
        for piece in pieces:  # Ties give neighbouring bases the same coefficients.
            change = np.abs((piece.coef - held.coef) * scales).max(initial=0.0)
            if change > _SAME * np.abs(held.coef * scales).max(initial=0.0):
                yield held
                held = piece
            else:
                held = piece._replace(coef=held.coef)
        yield held

    def beyond_breakpoints(self, at: float) -> float:
        """A t, from a positive `at` upwards, whose vertex is optimal for every greater one."""
        while (leap := self._move(at, 1.0)[1]) < np.inf:
            at = 2 * (at + leap)
        return at

    def _bases(self, first: float, last: float) -> Iterator[Piece]:
        vertex, sign, at, done = self._vertex, float(np.sign(last - first)), first, first
        while done != last:
            span, leap = self._move(at, sign)
            if at == first:
                yield Piece(vertex.coef, first, vertex.balanced(vertex.tableau.dual))
            is_last = leap >= _ALL_BUT * abs(last - at)
            end = last if is_last else at + sign * span
            if is_last or sign * (end - done) > leap - span:
                dual = vertex.tableau.dual + (end - at) * self._rates.dual
                yield Piece(vertex.coef, end, vertex.balanced(dual))
                done = end
            at += sign * leap

    def _move(self, at: float, sign: float) -> tuple[float, float]:
        """Find the optimum at `at`, and how far t can go from there in the direction of `sign`.

        The two distances are those until a score meets its bound, and until it has clearly passed.
        """
        t, rates, problem = self._vertex.tableau, self._rates, self._problem
        t.lower[:], t.upper[:] = problem.lower + at * rates.lower, problem.upper + at * rates.upper
        self._vertex.follow()
        score(rates)
        rooms = np.array([t.upper - t.dual, t.dual - t.lower])[:, t.basis]
        speeds = sign * np.array([rates.dual - rates.upper, rates.lower - rates.dual])[:, t.basis]
        if not (closing := speeds > rates.margins).any():
            return np.inf, np.inf
        leaps = (np.maximum(rooms, 0.0) + _CLEARLY * t.margins)[closing] / speeds[closing]
        first = leaps.argmin()
        return (rooms[closing] / speeds[closing])[first], max(leaps[first], _CLEARLY * EPS * at)
