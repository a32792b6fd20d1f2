"""Prepare a problem, hand it to a method, and judge the outcome on the original."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from triqr._core.arrays import Floats
from triqr.linalg import rank
from triqr.solver.admm import admm
from triqr.solver.arrangement import arrange
from triqr.solver.certificate import certify
from triqr.solver.interior.method import interior
from triqr.solver.preprocess.method import pays, preprocess
from triqr.solver.problem import Problem
from triqr.solver.settings import Settings
from triqr.solver.simplex.method import simplex
from triqr.solver.solution import Candidate, Solution, Status

_METHODS: dict[str, Callable[[Problem, Settings, Floats | None], Candidate]] = {
    "interior": interior,
    "preprocess": preprocess,
    "simplex": simplex,
    "admm": admm,
}


class InfeasibleError(ValueError):
    """The inequalities contradict each other."""


def solve_problem(problem: Problem, settings: Settings, start: Floats | None = None) -> Solution:
    """Solve without warning. The solution's `residuals` and `dual` cover every row.

    `start` is a guess at the coefficients, such as a neighbouring tau's. It only saves time.
    """
    rows, active = arrange(problem)
    design, transform, redundant = rank.reduce(active.design, settings.backend)
    reduced = active if transform is None else replace(active, design=design)
    name = settings.method
    if name == "auto":
        name = "preprocess" if pays(reduced) else "interior"
    if design.shape[1]:
        candidate = _METHODS[name](reduced, settings, _carry(start, active, reduced, settings))
    else:
        scores = np.where(active.y > 0, active.upper, active.lower)
        candidate = Candidate(
            np.zeros(0), scores, 0, basis=np.arange(0) if name == "simplex" else None
        )
    coef = candidate.coef if transform is None else transform @ candidate.coef
    verdict = certify(active, coef, candidate.dual, settings.tol)
    dual, basis = verdict.dual, candidate.basis
    if rows is not None:
        dual = np.zeros(len(problem.y))
        dual[rows], basis = verdict.dual, None if basis is None else rows[basis]
    status = Status.OPTIMAL
    if not verdict.gap <= settings.tol:
        check_feasible(problem)
        status = Status.ITERATION_LIMIT if candidate.exhausted else Status.STALLED
    return Solution(
        coef=coef,
        residuals=verdict.residuals if rows is None else problem.y - problem.design.dot(coef),
        dual=dual,
        objective=verdict.objective,
        gap=verdict.gap,
        iterations=candidate.iterations,
        status=status,
        method=name,
        redundant=redundant,
        basis=basis,
    )


def _carry(
    start: Floats | None, original: Problem, reduced: Problem, settings: Settings
) -> Floats | None:
    """Express a guess in the reduced design's coefficients."""
    if start is None or reduced is original:
        return start
    design = reduced.design
    normal, q = design.normal(settings.backend), design.row_norms**-2.0
    normal.factorize(q)
    return normal.solve(design.tdot(q * original.design.dot(start)))


def check_feasible(problem: Problem) -> None:
    """Raise if the inequalities contradict each other, which no method can overcome."""
    from scipy.optimize import linprog

    rows = problem.inequalities
    bound = problem.y[rows] / problem.design.row_norms[rows]
    if not np.any(bound > 0):
        return
    matrix = sparse.csr_array(problem.design.matrix[rows]) / problem.design.column_scales
    matrix = matrix / problem.design.row_norms[rows, None]
    options = {"primal_feasibility_tolerance": 1e-10}
    cost = np.zeros(matrix.shape[1])
    if (
        linprog(cost, -matrix, -bound / bound.max(), bounds=(None, None), options=options).status
        == 2
    ):
        raise InfeasibleError(
            "The constraints contradict each other: no coefficients satisfy them all. "
            "Check their signs (they read R @ b >= r), or remove one."
        )
