"""How far a primal and dual pair can be from the optimum, whichever method produced it.

For any coefficients b and scores a within their bounds, with ``r = y - X b`` and ``e = X'a``::

    objective(b) - objective(b*) <= sum(loss(r) - a r) + (b* - b)'e

The first sum is complementarity. The second term is dual infeasibility, priced by how far a
coefficient could plausibly move. What floating point cannot resolve is not held against the pair.
"""

from typing import Any, NamedTuple

import numpy as np

from triqr._core.arrays import EPS, Floats
from triqr._core.jit import kernel
from triqr.solver.problem import UNBOUNDED, Problem

_ROUNDING = 8 * EPS
"""The rounding error allowed in a sum, relative to the magnitudes of its terms."""
_FEASIBILITY = 1e-3
"""An inequality may be violated by only this fraction of the tolerance on the gap."""
_EXCUSABLE = 1e-5
"""The most penalty, as a share of the objective, that may be put down to rounding.

Each of two nearly equal rows can be zero to rounding while their difference is a real bend.
"""


class Certificate(NamedTuple):
    """The verdict on a pair."""

    residuals: Floats
    dual: Floats
    """The scores, clipped to their bounds. All zero if the fit is exact, which needs no proof."""
    objective: float
    excess: float
    """A bound on how far the objective is above its optimum."""
    violation: float = 0.0
    """The relative gap that the worst violation of an inequality counts as."""

    @property
    def gap(self) -> float:
        """The `excess` relative to the objective, or the `violation` if that is greater."""
        if not np.isfinite(self.objective):
            return np.inf
        return max(self.excess and self.excess / self.objective, self.violation)


def certify(problem: Problem, coef: Floats, dual: Floats, tol: float) -> Certificate:
    """Check a pair against `problem`. Rounding is accounted for only if the gap exceeds `tol`."""
    design = problem.design
    residuals = problem.y - design.dot(coef)
    if not (np.isfinite(residuals.sum()) and np.isfinite(dual.sum())):
        return Certificate(residuals, dual, np.inf, np.inf)
    dual = np.clip(dual, problem.lower, problem.upper)
    objective, excess, prices = bound(problem, coef, residuals, dual, np.abs(design.tdot(dual)))
    resolved, allowance = residuals, 0.0
    if excess > tol * objective:
        magnitudes = design.magnitudes()
        noise = _ROUNDING * (np.abs(problem.y) + magnitudes.dot(np.abs(coef)))
        resolved = np.where(np.abs(residuals) <= noise, 0.0, residuals)
        allowance = _allowance(problem, residuals, resolved)
        imbalance = np.abs(design.tdot(dual)) - _ROUNDING * magnitudes.tdot(np.abs(dual))
        objective, excess, _ = bound(problem, coef, resolved, dual, np.maximum(imbalance, 0.0))
    violation = _violation(problem, resolved, np.abs(coef) + prices) / _FEASIBILITY
    if objective <= noise_floor(problem):
        return Certificate(residuals, np.zeros_like(dual), objective, 0.0, violation)
    return Certificate(residuals, dual, objective, max(float(excess) - allowance, 0.0), violation)


def bound(
    problem: Problem, coef: Floats, residuals: Floats, dual: Floats, imbalance: Floats
) -> tuple[Any, Any, Floats]:
    """The objective, a bound on its excess over the optimum, and each coefficient's `reach`.

    `imbalance` is ``|X'a|``. The arrays may hold a row for each of several responses.
    """
    objective, slack = loss_and_slack(residuals, dual, problem.lower, problem.upper)
    prices = reach(problem, coef, np.asarray(objective)[..., None])
    return objective, slack + np.vecdot(imbalance, prices), prices


def _allowance(problem: Problem, residuals: Floats, resolved: Floats) -> float:
    """Return the part of the excess that may be put down to rounding.

    `resolved` holds the residuals, with those of rounding's size set to zero. If that hides too
    much penalty, its penalty rows are restored in place and nothing is allowed.
    """
    penalty_rows, (weight, spread) = slice(problem.design.observations, None), problem.extent
    excused = problem.losses(residuals - resolved)[penalty_rows].sum()
    # An exact fit has no objective to compare with, so a share of the response's range stands in.
    scale = problem.losses(resolved).sum() + _EXCUSABLE * weight * spread
    if excused > _EXCUSABLE * scale + noise_floor(problem):
        resolved[penalty_rows] = residuals[penalty_rows]
        return 0.0
    return noise_floor(problem)


def reach(problem: Problem, coef: Floats, objective: float | Floats) -> Floats:
    """How far each coefficient could be from its optimum: its own size, plus a mean residual."""
    (weight, spread), scales = problem.extent, problem.design.column_scales
    residual = objective / max(weight, 1e-300)
    return np.minimum(np.abs(coef), (spread or np.inf) / scales) + 2 * residual / scales


def noise_floor(problem: Problem) -> float:
    """The objective below which a fit is exact to rounding."""
    return _ROUNDING * float(problem.weights @ np.abs(problem.y))


def _violation(problem: Problem, residuals: Floats, sizes: Floats) -> float:
    """The worst violation of an inequality, relative to the size of its terms."""
    rows = problem.inequalities[residuals[problem.inequalities] > 0]
    if not len(rows):
        return 0.0
    terms = np.abs(problem.y[rows]) + abs(problem.design.matrix[rows]) @ sizes
    return float(np.max(residuals[rows] / terms))


def loss_and_slack(r: Floats, dual: Floats, lower: Floats, upper: Floats) -> tuple[Any, Any]:
    """The objective, and the complementarity ``sum(loss(r) - a r)``, along the last axis."""
    sums = np.empty((2, r.size // len(lower)))
    _sum_rows(r.reshape(-1, len(lower)), dual.reshape(-1, len(lower)), lower, upper, sums)
    return (sums[0], sums[1]) if r.ndim > 1 else (float(sums[0, 0]), float(sums[1, 0]))


@kernel
def _sum_rows(r: Floats, dual: Floats, lower: Floats, upper: Floats, sums: Floats) -> None:
    for k in range(len(r)):
        loss = slack = 0.0
        for i in range(len(lower)):
            slope = upper[i] if r[k, i] > 0 and upper[i] < UNBOUNDED else lower[i]
            loss += slope * r[k, i]
            slack += abs((slope - dual[k, i]) * r[k, i])
        sums[0, k], sums[1, k] = loss, slack
