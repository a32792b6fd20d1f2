"""Look for the global minimum of Powell's objective by descending from several starts."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from triqr._core.arrays import Flags, Floats, densify
from triqr._core.outliers import drawn_in
from triqr.nonlinear.censoring import PowellObjective
from triqr.solver.driver import solve_problem
from triqr.solver.problem import Problem
from triqr.solver.settings import Settings
from triqr.solver.solution import Solution

TOLERANCE = 1e-9
"""The relative gap within which a local minimum counts as optimal."""
MOST_ITERATIONS = 200
"""The most majorants that one descent minimizes."""

_SETTINGS = Settings(method="interior", tol=TOLERANCE / 10)
"""For solving the majorants."""
_ROUGH = Settings(tol=1e-6)
"""For the linear fits that serve as starts."""
_MOST_EDGES = 50
"""With more coefficients than this, searching every edge costs more than it finds."""
_SUBSET_WORK = 20_000
"""A budget for the starts from random subsets: each costs as much as the design has entries."""
_MOST_SUBSETS = 12
"""The most starts from random subsets, however small the design."""


class Descent(NamedTuple):
    """Where a descent ended, with the solution of the majorant there."""

    coef: Floats
    objective: float
    majorant: Solution
    gap: float
    iterations: int


def search(problem: PowellObjective) -> Descent:
    """The best local minimum found, searched for again if wild outliers may have hidden it."""
    best = _best_descent(problem)
    fitted = problem.fitted(best.coef)
    y = drawn_in(problem.y, fitted, problem.observed & (problem.loss.weights > 0))
    if y is problem.y:
        return best
    tamed = _best_descent(replace(problem, y=y))
    fitted = problem.fitted(tamed.coef)
    moved = y != problem.y
    if np.any(np.sign(y - fitted)[moved] != np.sign(problem.y - y)[moved]):
        return best
    return tamed._replace(objective=problem.objective(tamed.coef))


def _best_descent(problem: PowellObjective) -> Descent:
    """The lowest of the local minima that the starts lead to. Earlier starts win ties."""
    starts = _starts(problem)
    best = _descend(problem, next(starts))
    for start in starts:
        descent = _descend(problem, start)
        if descent.objective < (1 - TOLERANCE) * best.objective:
            best = descent
    return best


def _descend(problem: PowellObjective, coef: Floats) -> Descent:
    """Minimize majorants, and search along the edges whenever that stops helping."""
    objective, iterations = problem.objective(coef), 0
    while True:
        iterations += 1
        majorant = problem.majorant(coef)
        solution = solve_problem(majorant, _SETTINGS)
        bound = solution.objective * (1 - solution.gap)
        gain = majorant.losses(problem.y - problem.design.dot(coef)).sum() - bound
        ahead, enough = solution.coef, (1 - TOLERANCE / 2) * objective
        if problem.objective(ahead) >= enough:
            ahead = _along_edges(problem, coef)
        if problem.objective(ahead) >= enough or iterations == MOST_ITERATIONS:
            return Descent(coef, objective, solution, _share(problem, gain, objective), iterations)
        coef, objective = ahead, problem.objective(ahead)


def _share(problem: PowellObjective, gain: float, objective: float) -> float:
    """A possible gain relative to the objective, less what rounding accounts for."""
    noise = 1e-14 * float(problem.loss.weights @ np.abs(problem.y))
    return max(gain - noise, 0.0) / objective if objective > noise else 0.0


def _along_edges(problem: PowellObjective, coef: Floats) -> Floats:
    """The best point on the lines through the edges at `coef`, which may cross ridges."""
    if len(coef) > _MOST_EDGES:
        return coef
    points = (problem.line_minimum(coef, edge) for edge in problem.edges(coef))
    return min(points, key=problem.objective)


def _starts(problem: PowellObjective) -> Iterator[Floats]:
    """Fits that ignore the censoring, avoid it, or lie higher, where it matters less."""
    tau, everything = problem.loss.tau, np.ones(len(problem.y), dtype=bool)
    yield _linear_fit(problem, everything, tau)
    if not np.isfinite(problem.limit).any():
        return
    yield _linear_fit(problem, problem.observed, tau)
    higher = _linear_fit(problem, everything, (1 + tau) / 2)
    yield higher
    clearance = problem.design.dot(higher) - problem.limit
    for share in (0.5, 0.2):
        safest = clearance >= np.quantile(clearance, 1 - share, method="lower")
        if problem.loss.weights[safest].any():
            yield _linear_fit(problem, safest, tau)
    yield from _subset_fits(problem)


def _linear_fit(problem: PowellObjective, rows: Flags, tau: float) -> Floats:
    weights = problem.loss.weights * rows
    return solve_problem(Problem.of(problem.design, problem.y, tau, weights), _ROUGH).coef


def _subset_fits(problem: PowellObjective) -> Iterator[Floats]:
    """Planes through a few uncensored rows, for small samples, which have the most local minima."""
    rows, width = problem.design.shape
    candidates = np.flatnonzero(problem.observed & (problem.loss.weights > 0))
    generator, scales = np.random.default_rng(0), problem.design.column_scales
    for _ in range(min(_SUBSET_WORK // (rows * width), _MOST_SUBSETS)):
        subset = generator.permutation(candidates)[:width]
        matrix = densify(problem.design.matrix[subset]) / scales
        yield np.linalg.lstsq(matrix, problem.y[subset])[0] / scales
