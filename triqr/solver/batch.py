"""Many responses on one design."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from triqr._core import memory
from triqr._core.arrays import Floats, Indices
from triqr.linalg import rank
from triqr.solver.arrangement import weighted_rows
from triqr.solver.certificate import bound, certify
from triqr.solver.driver import solve_problem
from triqr.solver.problem import Problem
from triqr.solver.settings import Settings
from triqr.solver.simplex.method import simplex_each
from triqr.solver.solution import Solution, Status

_MOST_ROWS = 5000
"""With method="auto", the batched simplex method takes designs of up to this many rows."""
_MOST_COLUMNS = 20
"""With method="auto", the batched simplex method takes designs of up to this many columns."""
_BLOCK_ENTRIES = 2**16
"""Responses are solved and judged in blocks of about this size, which stay in the cache."""


class _Results(NamedTuple):
    """The fields of a `Solution` that gain an axis, here the first."""

    coef: Floats
    residuals: Floats
    dual: Floats
    objective: Floats
    gap: Floats
    iterations: Indices


def solve_each(problem: Problem, responses: Floats, settings: Settings) -> Solution:
    """Solve without warning, for each column of `responses` in place of the observed response.

    Small problems go through the simplex method in one compiled loop. Any that it leaves
    uncertified, and all others, are solved one by one on the shared design.
    """
    results = _allocate(problem, responses.shape[1])
    outcomes: list[tuple[Status, str]] = []
    bases, redundant = None, None
    if _suits_simplex(problem, settings):
        bases, redundant = _solve_together(problem, responses.T, settings, results)
        if np.any(results.gap <= settings.tol):
            outcomes.append((Status.OPTIMAL, "simplex"))
    all_bases: list[Indices | None] = [None] * len(results.gap) if bases is None else list(bases)
    for k in np.flatnonzero(~(results.gap <= settings.tol)):
        y = np.concatenate([responses[:, k], problem.y[len(responses) :]])
        solution = solve_problem(replace(problem, y=y), settings)
        for name, values in results._asdict().items():
            values[k] = getattr(solution, name)
        all_bases[k], redundant = solution.basis, solution.redundant
        outcomes.append((solution.status, solution.method))
    return Solution(
        **{name: values.T for name, values in results._asdict().items()},
        status=max((status for status, _ in outcomes), key=list(Status).index),
        method="+".join(dict.fromkeys(method for _, method in outcomes)),
        redundant=redundant or (),
        basis=None if any(b is None for b in all_bases) else np.array(all_bases).T,
    )


def _allocate(problem: Problem, count: int) -> _Results:
    rows, width = problem.design.shape
    memory.require(
        16 * count * (rows + width),
        f"The solution for {count:,} responses of {rows:,} rows",
        "Pass fewer responses at a time.",
    )
    return _Results(
        coef=np.zeros((count, width)),
        residuals=np.zeros((count, rows)),
        dual=np.zeros((count, rows)),
        objective=np.zeros(count),
        gap=np.full(count, np.inf),
        iterations=np.zeros(count, np.int64),
    )


def _suits_simplex(problem: Problem, settings: Settings) -> bool:
    design = problem.design
    rows, width = design.shape
    if design.is_sparse or design.observations < rows:
        return False
    small = rows <= _MOST_ROWS and width <= _MOST_COLUMNS
    return settings.method == "simplex" or (settings.method == "auto" and small)


def _solve_together(
    problem: Problem, responses: Floats, settings: Settings, results: _Results
) -> tuple[Indices, tuple[int, ...]]:
    """Fill `results` for the rows of `responses`. Return their bases and the redundant columns."""
    rows, active = weighted_rows(problem)
    rows = np.arange(len(problem.y)) if rows is None else rows
    design, transform, redundant = rank.reduce(active.design, settings.backend)
    reduced = replace(active, design=design)
    bases = np.empty((len(responses), design.shape[1]), np.int64)
    size = max(1, _BLOCK_ENTRIES // len(problem.y))
    for first in range(0, len(responses), size):
        block = slice(first, first + size)
        ys, part = responses[block], _Results._make(values[block] for values in results)
        coef, dual, basis, part.iterations[:] = simplex_each(reduced, ys[:, rows], settings)
        part.coef[:] = coef if transform is None else coef @ transform.T
        part.dual[:, rows], bases[block] = dual.clip(active.lower, active.upper), rows[basis]
        _certify_each(problem, ys, part, settings.tol)
    return bases, redundant


def _certify_each(problem: Problem, ys: Floats, results: _Results, tol: float) -> None:
    """Fill in the residuals, objectives and gaps. Where rounding matters, look at each alone."""
    coef, residuals, dual, objective, gap, _ = results
    residuals[:] = ys - coef @ problem.design.matrix.T
    # `bound` caps its prices by the range of y. A y of zeros lifts that cap for all responses.
    shared, imbalance = replace(problem, y=0 * problem.y), np.abs(dual @ problem.design.matrix)
    objective[:], excess, _ = bound(shared, coef, residuals, dual, imbalance)
    np.divide(excess, objective, out=gap, where=objective > 0)
    for k in np.flatnonzero(gap > tol):
        verdict = certify(replace(problem, y=ys[k]), coef[k], dual[k], tol)
        dual[k], objective[k], gap[k] = verdict.dual, verdict.objective, verdict.gap
