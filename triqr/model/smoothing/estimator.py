"""The smoothed estimator: from the posterior to an estimate that keeps the model's constraints."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from triqr._core.arrays import Flags, Floats
from triqr.linalg.design import Design
from triqr.model.estimate import Estimate
from triqr.model.exact import assemble
from triqr.model.model import Model
from triqr.model.pseudo_design import TauSolution, pseudo_design
from triqr.model.smoothing.quantile import TOLERANCE, QuantilePosterior, posterior_at
from triqr.solver.interior.quadratic import constrained_least_squares
from triqr.solver.problem import UNBOUNDED, Problem, concatenate
from triqr.solver.solution import Solution, Status


class Summit(NamedTuple):
    """A posterior as a quadratic about its mode, in the units of the response."""

    posterior: QuantilePosterior
    coef: Floats
    information: Floats
    precisions: Floats
    decrement: float
    steps: int


def fit_smoothed(
    model: Model, tau: float, lams: Mapping[str, float], start: Estimate | None = None
) -> Estimate:
    """Fit one tau, as smooth as the exact fit at `lams` would be. It needs no `start`."""
    return fit_smoothed_jointly(model, [tau], [lams], [start])[0]


def fit_smoothed_jointly(
    model: Model, taus: Sequence[float], lams: Sequence[Mapping[str, float]], starts: Sequence[Any]
) -> list[Estimate]:
    """Fit increasing taus such that they do not cross."""
    summits = []
    for tau, own in zip(taus, lams, strict=True):
        found = posterior_for(model, tau, own)
        parts = found.own.loss.information, found.own.precisions, *found.mode[-2:]
        summits.append(Summit(found, found.coef, *parts))
    return constrain(model, summits, lams)


def posterior_for(
    model: Model, tau: float, lams: Mapping[str, float], growth: float = 1.0
) -> QuantilePosterior:
    """The posterior whose lambdas are `lams`, with every row at its full weight."""
    found = posterior_at(model, tau)
    factors = found.matching(np.array([lams[name] for name in found.working.kinds]), growth)
    return found.rescaled(factors, model.weights / found.pilot.unit)


def constrain(
    model: Model, summits: Sequence[Summit], lams: Sequence[Mapping[str, float]]
) -> list[Estimate]:
    """The estimates nearest to the summits, in their metric, under constraints and the lasso."""
    working, taus = summits[0].posterior.working, [s.posterior.own.loss.tau for s in summits]
    design = pseudo_design(model.original or model, *[working.columns.terms] * len(summits))
    # The solve is in units of the spread, so that its tolerances are.
    problem = design.problem(model, 0 * model.y, taus, lams)
    problem = replace(problem, y=problem.y / model.spread)
    coef = np.concatenate([working.expand(summit.coef) for summit in summits])
    residuals = problem.y - problem.design.dot(coef)
    selects = np.array([kind.selects for kind in working.kinds.values()], bool)[working.groups]
    if selects.any() or np.any(residuals[problem.inequalities] > 0):
        found = _nearest(problem, coef, summits, selects, model.settings.backend)
    else:
        found = Solution(coef, residuals, 0 * residuals, np.nan, 0.0, 0, Status.OPTIMAL, "")
    decrement = max(summit.decrement for summit in summits)
    solution = replace(
        found,
        coef=found.coef * model.spread,
        gap=max(decrement, found.gap),
        iterations=found.iterations + sum(summit.steps for summit in summits),
        status=found.status if decrement <= TOLERANCE else Status.ITERATION_LIMIT,
        method="smoothed",
        redundant=working.redundant,
    )
    held = np.abs(found.residuals) < 1e-7 * problem.design.row_norms
    held[: problem.design.observations] = False
    return [
        _estimate(model, summit, own, share, solution)
        for summit, own, share in zip(summits, lams, design.split(solution, held), strict=True)
    ]


def _nearest(
    problem: Problem, coef: Floats, summits: Sequence[Summit], selects: Flags, backend: str
) -> Solution:
    """Minimize the quadratics under the inequalities, with the lasso for its normal prior."""
    count, image = problem.design.observations, problem.design.dot(coef)
    squares = np.concatenate([s.information for s in summits] + [s.precisions for s in summits])
    lasso = count + np.flatnonzero(np.tile(selects, len(summits)))
    y, slopes = np.r_[image[: len(squares)], problem.y[len(squares) :]], problem.upper.copy()
    slopes[: len(squares)] = 0.0
    gains = [summit.posterior.exchange_rate for summit in summits]
    slopes[lasso] = problem.upper[lasso] * np.repeat(gains, selects.sum())
    squares = np.r_[squares, np.zeros(len(y) - len(squares))]
    # A row of a millionth of the weight, a million times as far off, undoes that prior's pull.
    undo = Problem(
        Design(problem.design.matrix[lasso], 0), 1e6 * image[lasso], *np.zeros((2, len(lasso)))
    )
    weights, y[lasso], squares[lasso] = 1e-6 * squares[lasso], 0.0, 0.0
    rest = Problem(problem.design, y, np.where(slopes < UNBOUNDED, -slopes, 0.0), slopes)
    found = constrained_least_squares(
        concatenate([rest, undo]) if len(lasso) else rest, np.r_[squares, weights], backend
    )
    return replace(found, residuals=found.residuals[: len(y)], dual=found.dual[: len(y)])


def _estimate(
    model: Model, summit: Summit, lams: Mapping[str, float], share: TauSolution, solution: Solution
) -> Estimate:
    """With the exact objective at its coefficients, and the posterior's degrees of freedom."""
    working, loss = summit.posterior.working, summit.posterior.own.loss
    columns, edf = working.columns, [float(term.width) for term in working.columns.terms]
    if len(summit.precisions):
        variances = working.factorize(summit.information, summit.precisions).row_variances(
            working.count
        )
        lost = np.bincount(working.owners, summit.precisions * variances, len(edf))
        edf = [edf[0] - share.zero[0].flat.sum(), *(edf - lost)[1:]]
    coefs = columns.expand(share.coef, model.shift)
    coefs[0][model.linear.penalty.indices[share.zero[0].flat]] = 0.0
    share = share._replace(scores=np.zeros(0))
    found = assemble(model, loss.tau, lams, columns, share, coefs, replace(solution, objective=0.0))
    edf[0] -= len(found.redundant)
    return replace(found, edf=[round(float(value), 2) for value in edf], undetermined=0)
