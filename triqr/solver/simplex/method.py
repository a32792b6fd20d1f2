"""The simplex method: an exact vertex, with the rows that it interpolates."""

from typing import Any

import numpy as np

from triqr._core import memory
from triqr._core.arrays import EPS, Floats, Indices, densify
from triqr.linalg.design import Design
from triqr.solver.certificate import certify
from triqr.solver.problem import Problem
from triqr.solver.settings import Settings
from triqr.solver.simplex.basis import NUDGE, Tableau, crash
from triqr.solver.simplex.pivot import descend, optimize, optimize_each
from triqr.solver.solution import Candidate

PRICES = (1.0, 1e2, 1e4, 1e6, 1e9)
"""The prices of a violated inequality to try, relative to the pull of all other rows together."""


def simplex(problem: Problem, settings: Settings, start: Floats | None = None) -> Candidate:
    """Solve a problem of full column rank whose rows all have weight.

    An inequality is a loss with a steep slope, which is exact once that exceeds its multiplier.
    """
    vertex = Vertex(problem, start)
    limit, pivots = pivot_limit(problem.design, settings), 0
    for price in PRICES:
        vertex.tableau.upper[:] = priced(problem, price)
        pivots += vertex.optimize(limit - pivots)
        dual = vertex.balanced(vertex.tableau.dual)
        coef, certified = _judged(problem, vertex.coef, dual, settings.tol)
        if certified or not len(problem.inequalities) or pivots >= limit:
            break
    return Candidate(coef, dual, pivots, pivots >= limit, np.sort(vertex.tableau.basis))


def priced(problem: Problem, price: float) -> Floats:
    """The upper slopes, with one of `PRICES` in place of each inequality's unbounded one."""
    upper, hard, norms = problem.upper.copy(), problem.inequalities, problem.design.row_norms
    upper[hard] = price * (float(problem.weights @ norms) or 1.0) / norms[hard]
    return upper


def _judged(problem: Problem, coef: Floats, dual: Floats, tol: float) -> tuple[Floats, bool]:
    """The coefficients, and whether they are certified. An exact fit may need exact zeros."""
    sizes = np.abs(coef) * problem.design.column_scales
    for trial in coef, np.where(sizes > 64 * EPS * sizes.max(), coef, 0.0):
        if certify(problem, trial, dual, tol).gap <= tol:
            return trial, True
    return coef, False


def simplex_each(
    problem: Problem, responses: Floats, settings: Settings
) -> tuple[Floats, Floats, Indices, Indices]:
    """Solve a problem without inequalities for each row of `responses` in place of its own.

    Return the coefficients, scores, bases and pivot counts, with one row per response.
    """
    tableau, scales = _tableau(problem)
    count, width = len(responses), len(scales)
    units = _power_of_two(np.abs(responses).max(axis=1, keepdims=True))
    coefs, duals = np.empty((count, width)), np.empty(responses.shape)
    bases, pivots = np.empty((count, width), np.int64), np.empty(count, np.int64)
    scaled, limit = np.divide(responses, units, order="C"), pivot_limit(problem.design, settings)
    optimize_each(tableau, scaled, limit, coefs, duals, bases, pivots)
    return coefs * units / scales, duals, np.sort(bases), pivots


def pivot_limit(design: Design, settings: Settings) -> int:
    """The most pivots to make. The default is far beyond what a solve takes."""
    rows, width = design.shape
    return min(int(settings.max_iter or 1000 + 10 * rows + 500 * width), 2**62)


class Vertex:
    """A basis that can be optimized again, in a few pivots, after its problem has changed a little.

    The tableau holds the columns and the response divided by powers of two, which is exact.
    """

    def __init__(self, problem: Problem, start: Floats | None = None) -> None:
        self.tableau, self._scales = _tableau(problem)
        self._limit = pivot_limit(problem.design, Settings())
        self.respond_to(problem.y)
        residuals = problem.y if start is None else problem.y - problem.design.dot(start)
        self.tableau.residuals[:] = residuals / self._unit
        crash(self.tableau)
        self._updates = np.inf

    @property
    def coef(self) -> Floats:
        """The coefficients as of the last `optimize`."""
        return self.tableau.coef * self._unit / self._scales

    def respond_to(self, y: Floats) -> None:
        """Replace the response."""
        self._unit = _power_of_two(np.abs(y).max())
        self.tableau.y[:] = y / self._unit

    def optimize(self, limit: int) -> int:
        """Move towards the optimum by at most `limit` pivots, and return how many were made."""
        return optimize(self.tableau, limit)

    def settle(self) -> None:
        """Move to the optimum, or raise if rounding prevents it."""
        self.optimize(self._limit)
        t = self.tableau
        scores, lower, upper = t.dual[t.basis], t.lower[t.basis], t.upper[t.basis]
        if not (np.maximum(lower - scores, scores - upper) <= 1e3 * t.margins).all():
            raise FloatingPointError(
                "Rounding stopped the simplex method. Rescale extreme columns or weights."
            )

    def follow(self) -> None:
        """Like `settle`, but invert the basis afresh only when the pivots have cost as much."""
        width, rows = self.tableau.columns.shape
        if self._updates * rows < width**2:
            self._updates += 1 + descend(self.tableau, width)
        if self._updates * rows >= width**2:
            self.settle()
            self._updates = 0 if rows < width**2 else np.inf

    def balanced(self, dual: Floats) -> Floats:
        """A copy of `dual` with its basic scores refined once, so that ``X'a`` is nearer zero."""
        t, dual = self.tableau, dual.copy()
        dual[t.basis] -= t.edges @ (t.columns @ dual)
        return dual

    def residuals_of(self, values: Floats) -> Floats:
        """What is left of `values` by the linear fit that interpolates them at the basic rows."""
        t = self.tableau
        return values - values[t.basis] @ t.edges @ t.columns


def _tableau(problem: Problem) -> tuple[Tableau, Floats]:
    """A tableau with no response or basis yet, and what its columns were divided by."""
    design = problem.design
    rows, width = design.shape
    memory.require(
        8 * (2 * rows * width + width**2 + 11 * rows),
        f"The simplex method's dense copy of {rows:,} rows and {width:,} columns",
        "Use method='auto'.",
    )
    scales = _power_of_two(design.column_scales)
    tableau = Tableau(
        columns=np.divide(densify(design.matrix).T, scales[:, None], order="C"),
        norms=design.row_norms,
        y=np.zeros(rows),
        lower=problem.lower.copy(),
        upper=problem.upper.copy(),
        nudges=-NUDGE * np.random.default_rng(0).uniform(1, 2, rows),
        basis=np.zeros(width, np.int64),
        edges=np.zeros((width, width)),
        coef=np.zeros(width),
        sizes=np.zeros(width),
        residuals=np.zeros(rows),
        dual=np.zeros(rows),
        margins=np.zeros(width),
        long=np.zeros((3, rows)),
        short=np.zeros((2, width)),
        rows=np.zeros(rows, np.int64),
    )
    return tableau, scales


def _power_of_two(sizes: Any) -> Any:
    """The power of two just above each size; 1 for zero."""
    return np.ldexp(1.0, np.frexp(sizes)[1])
