"""Least squares on some rows of a problem, beside the inequalities and penalties on others.

A primal-dual method as in `steps`, without the corrector: the normal matrix gains fixed weights.
"""

import numpy as np

from triqr._core.arrays import Floats
from triqr.linalg import rank
from triqr.linalg.refine import least_squares
from triqr.solver.driver import check_feasible
from triqr.solver.problem import UNBOUNDED, Problem
from triqr.solver.solution import Solution, Status

_MOST_ITERATIONS = 200
"""The limit on iterations, unless the caller gives one."""
_TOLERANCE = 1e-11
"""Stop when the mean complementary product has fallen to this share of its first value."""


def constrained_least_squares(
    problem: Problem, squares: Floats, backend: str, most: int | None = None
) -> Solution:
    """Minimize ``sum(squares * r**2) / 2`` plus the problem's loss. No row may have both."""
    design, transform, redundant = rank.reduce(problem.design, backend)
    rows, y, normal = (
        np.flatnonzero(problem.upper > problem.lower),
        problem.y,
        design.normal(backend),
    )
    q, norms = squares.copy(), design.row_norms[rows]
    typical = squares.mean() / norms**2
    q[rows] = 1e-6 * typical
    normal.factorize(q)
    coef = least_squares(design, normal, q, y, 2)
    r = y - design.dot(coef)
    margin = norms * max(np.abs(r[rows] / norms).max(initial=0.0), squares.mean() ** -0.5)
    hard = problem.upper[rows] >= UNBOUNDED
    a = hard * typical * margin
    x, s = a - problem.lower[rows], problem.upper[rows] - a
    v = np.abs(r[rows]) + margin
    u = np.where(hard, x * v / s, v + r[rows])
    first, iterations = (s @ u + x @ v) / (2 * len(rows) + 1e-300), 0
    gap, length, scores = 1.0 * bool(len(rows)), 0.0, squares * r
    while gap > _TOLERANCE and iterations < (most or _MOST_ITERATIONS):
        target = first * gap * max(0.1, (1 - length) ** 2 / 2)
        cs, cx = target - s * u, target - x * v
        q[rows] = 1 / (u / s + v / x + 1e-12 / typical)
        t = r[rows] - u + v - cs / s + cx / x
        scores[rows] = a + q[rows] * t
        normal.factorize(q)
        step = normal.solve(design.tdot(scores))
        da = q[rows] * (t - design.dot(step)[rows])
        du, dv = (cs + u * da) / s, (cx - v * da) / x
        length = 1 / max(1.0, np.max([da / s, -da / x, -du / u, -dv / v]) / 0.995)
        coef, a, x, s = coef + length * step, a + length * da, x + length * da, s - length * da
        u, v, r, iterations = u + length * du, v + length * dv, y - design.dot(coef), iterations + 1
        gap, scores = (s @ u + x @ v) / (2 * len(rows) * first), squares * r
    scores[rows] = a
    feasible = np.all(r[rows][hard] <= 1e-8 * margin[hard])
    if not feasible and iterations != most:
        check_feasible(problem)
    stopped = Status.ITERATION_LIMIT if iterations == most else Status.STALLED
    status = Status.OPTIMAL if gap <= _TOLERANCE and feasible else stopped
    coef = coef if transform is None else transform @ coef
    return Solution(
        coef, r, scores, np.nan, gap, iterations, status, "interior", redundant=redundant
    )
