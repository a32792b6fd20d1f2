"""Move smoothed quantiles into the model's constraints: shapes, order, fixed points, the lasso."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from triqr._core.arrays import Flags, Floats, diagonal, stack_rows
from triqr.estimators.blend import Blend
from triqr.linalg.design import Design
from triqr.model.model import Model
from triqr.model.pseudo_design import TauSolution, pseudo_design
from triqr.solver.interior.quadratic import constrained_least_squares
from triqr.solver.problem import UNBOUNDED, Problem, concatenate
from triqr.solver.settings import Settings
from triqr.solver.solution import Solution, Status

_AT_ZERO = 1e-7
"""In spreads of the response: a constraint or a lasso's coefficient this near to zero is at it."""
_FAR = 1e6
"""A row this far off, with as small a weight, pulls with a force that is constant to as much."""


def project(
    model: Model, blends: Sequence[Blend], lams: Sequence[Mapping[str, float]]
) -> tuple[Solution, list[TauSolution]]:
    """The nearest coefficients in the posterior's metric, equation (19), and each tau's share."""
    working = blends[0].posterior.own.working
    taus = [blend.posterior.own.loss.tau for blend in blends]
    design = pseudo_design(model.original or model, *[working.columns.terms] * len(blends))
    # The solve is in units of the spread, so that its tolerances are.
    problem = design.problem(model, 0 * model.y, taus, lams)
    problem = replace(problem, y=problem.y / model.spread)
    coef = np.concatenate([working.expand(blend.coef) for blend in blends])
    residuals = problem.y - problem.design.dot(coef)
    selects = working.selects[working.groups[working.is_penalty]]
    if selects.any() or np.any(residuals[problem.inequalities] > 0):
        found = _nearest(problem, coef, blends, selects, model.settings)
    else:
        found = Solution(coef, residuals, 0 * residuals, np.nan, 0.0, 0, Status.OPTIMAL, "")
    decrement = max(blend.decrement for blend in blends)
    solution = replace(
        found,
        coef=found.coef * model.spread,
        gap=max(decrement, found.gap),
        iterations=max(found.iterations, *(blend.steps for blend in blends)),
        status=found.status if decrement <= model.settings.tol else Status.ITERATION_LIMIT,
        method="smoothed",
        redundant=working.redundant,
    )
    held = np.abs(found.residuals) < _AT_ZERO * problem.design.row_norms
    held[: problem.design.observations] = False
    return solution, design.split(solution, held)


def _nearest(
    problem: Problem, coef: Floats, blends: Sequence[Blend], selects: Flags, settings: Settings
) -> Solution:
    """Minimize the quadratics under the inequalities, with the lasso for its normal prior."""
    count, image = problem.design.observations, problem.design.dot(coef)
    working = blends[0].posterior.own.working
    precisions = np.array([blend.posterior.own.precisions for blend in blends])
    squares = np.r_[
        *(blend.information for blend in blends), precisions[:, working.is_penalty].ravel()
    ]
    lasso = count + np.flatnonzero(np.tile(selects, len(blends)))
    y, slopes = np.r_[image[: len(squares)], problem.y[len(squares) :]], problem.upper.copy()
    slopes[: len(squares)] = 0.0
    rates = [blend.posterior.translation().learning_rate for blend in blends]
    slopes[lasso] = problem.upper[lasso] * np.repeat(rates, selects.sum())
    squares = np.r_[squares, np.zeros(len(y) - len(squares))]
    # Further rows hold the rest of the priors, and undo the pull that they had on the lasso's.
    others = diagonal([working.columns.prior()[~working.is_penalty]] * len(blends))
    rows = stack_rows([others, problem.design.matrix[lasso]])
    targets = np.r_[others @ coef, _FAR * image[lasso]]
    further = Problem(Design(rows, 0), targets, *np.zeros((2, len(targets))))
    weights = np.r_[precisions[:, ~working.is_penalty].ravel(), squares[lasso] / _FAR]
    y[lasso] = squares[lasso] = 0.0
    rest = Problem(problem.design, y, np.where(slopes < UNBOUNDED, -slopes, 0.0), slopes)
    whole = concatenate([rest, further]) if len(targets) else rest
    found = constrained_least_squares(
        whole, np.r_[squares, weights], settings.backend, settings.max_iter
    )
    return replace(found, residuals=found.residuals[: len(y)], dual=found.dual[: len(y)])
