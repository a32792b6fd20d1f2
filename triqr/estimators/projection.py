"""Move smoothed quantiles into the model's constraints: shapes, order, fixed points, the lasso."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from triqr._core.arrays import Flags, Floats, diagonal, stack_rows
from triqr.engine.working import WorkingModel
from triqr.estimators.blend import Blend
from triqr.linalg.design import Design
from triqr.model.model import Model
from triqr.model.pseudo_design import TauSolution, pseudo_design
from triqr.solver.interior.quadratic import constrained_least_squares
from triqr.solver.problem import UNBOUNDED, Problem, concatenate
from triqr.solver.settings import Settings
from triqr.solver.solution import Solution, Status
from triqr.terms.term import Restrictions

_AT_ZERO = 1e-7
"""A constraint binds, and a lasso's coefficient is zero, if it is within this many spreads of the
response from zero."""
_FAR = 1e6
"""A squared term acts as a linear one if its target is multiplied by this and its weight divided by
it. Its slope is then constant to one part in this number."""


def project(
    model: Model, blends: Sequence[Blend], lams: Sequence[Mapping[str, float]]
) -> tuple[Solution, list[TauSolution]]:
    """The feasible coefficients nearest the blends, by equation (19), and each tau's part."""
    working = blends[0].posterior.own.working
    if len(blends) == 1 and not (
        model.pins or working.selects.any() or any(t.constraints.shape[0] for t in working.terms)
    ):
        return _unconstrained(model, blends[0])
    taus = [blend.posterior.own.loss.tau for blend in blends]
    design = pseudo_design(model.original or model, *[working.columns.terms] * len(blends))
    # The solve is in units of the spread, so that its tolerances are.
    problem = design.problem(model, 0 * model.y, taus, lams)
    problem = replace(problem, y=problem.y / model.spread)
    coef = np.concatenate([working.expand(blend.coef) for blend in blends])
    residuals = problem.y - problem.design.dot(coef)
    selects = working.selects[working.groups[working.is_penalty]]
    if selects.any() or np.any(residuals[problem.inequalities] > 0):
        nearest = _nearest(problem, coef, blends, selects, model.settings)
    else:
        nearest = Solution(coef, residuals, 0 * residuals, np.nan, 0.0, 0, Status.OPTIMAL, "")
    solution = _with_convergence(nearest, model, blends)
    is_zero = np.abs(nearest.residuals) < _AT_ZERO * problem.design.row_norms
    is_zero[: problem.design.observations] = False
    return solution, design.split(solution, is_zero)


def _unconstrained(model: Model, blend: Blend) -> tuple[Solution, list[TauSolution]]:
    working, none = blend.posterior.own.working, np.zeros(0)
    solution = Solution(working.expand(blend.coef), none, none, np.nan, 0.0, 0, Status.OPTIMAL, "")
    solution = _with_convergence(solution, model, [blend])
    return solution, [unrestricted(working, solution.coef)]


def unrestricted(working: WorkingModel, coef: Floats) -> TauSolution:
    """A `TauSolution` with these coefficients, in which no constraint or lasso is active."""
    none, flags = np.zeros(0), np.zeros(0, bool)
    free = [Restrictions(np.zeros(len(term.lambda_codes), bool), flags) for term in working.terms]
    return TauSolution(coef, none, np.zeros(working.count, bool), free, none)


def _with_convergence(solution: Solution, model: Model, blends: Sequence[Blend]) -> Solution:
    """The solution in the response's units, with the blends' gaps and steps counted in."""
    gap = max(blend.gap for blend in blends)
    return replace(
        solution,
        coef=solution.coef * model.spread,
        gap=max(gap, solution.gap),
        iterations=max(solution.iterations, *(blend.steps for blend in blends)),
        status=solution.status if gap <= model.settings.tol else Status.ITERATION_LIMIT,
        method="smoothed",
        redundant=blends[0].posterior.own.working.redundant,
    )


def _nearest(
    problem: Problem, coef: Floats, blends: Sequence[Blend], selects: Flags, settings: Settings
) -> Solution:
    """Solve equation (19), with each lasso's absolute penalty in place of its normal prior."""
    count, image = problem.design.observations, problem.design.dot(coef)
    working = blends[0].posterior.own.working
    precisions = np.array([blend.posterior.own.precisions for blend in blends])
    squares = np.r_[
        *(blend.growth * blend.posterior.own.loss.information for blend in blends),
        precisions[:, working.is_penalty].ravel(),
    ]
    lasso = count + np.flatnonzero(np.tile(selects, len(blends)))
    y, slopes = np.r_[image[: len(squares)], problem.y[len(squares) :]], problem.upper.copy()
    slopes[: len(squares)] = 0.0
    codes = working.by_lambda.codes[working.is_penalty][selects]
    rates = [blend.posterior.translation().learning_rates[codes] for blend in blends]
    slopes[lasso] = problem.upper[lasso] * np.concatenate(rates)
    squares = np.r_[squares, np.zeros(len(y) - len(squares))]
    # Further rows add the priors' rows that are not in the penalty, and undo the shrinkage that
    # the normal prior gave the lasso's coefficients.
    others = diagonal(
        [working.columns.restricted([prior.rows for prior in working.priors])[~working.is_penalty]]
        * len(blends)
    )
    rows = stack_rows([others, problem.design.matrix[lasso]])
    targets = np.r_[others @ coef, _FAR * image[lasso]]
    further = Problem(Design(rows, 0), targets, *np.zeros((2, len(targets))))
    weights = np.r_[precisions[:, ~working.is_penalty].ravel(), squares[lasso] / _FAR]
    y[lasso] = squares[lasso] = 0.0
    rest = Problem(problem.design, y, np.where(slopes < UNBOUNDED, -slopes, 0.0), slopes)
    combined = concatenate([rest, further]) if len(targets) else rest
    solution = constrained_least_squares(
        combined, np.r_[squares, weights], settings.backend, settings.max_iter
    )
    return replace(solution, residuals=solution.residuals[: len(y)], dual=solution.dual[: len(y)])
