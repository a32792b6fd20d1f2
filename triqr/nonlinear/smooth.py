"""Quantile regression for a model that is piecewise smooth in its parameters."""

from typing import Any

import numpy as np

from triqr._core import checks
from triqr._core.arrays import Floats
from triqr._core.checks import check_choice, check_count
from triqr._core.choices import NonlinearMethod
from triqr.nonlinear import differences
from triqr.nonlinear.interior import interior
from triqr.nonlinear.kinks import settle
from triqr.nonlinear.loss import CheckLoss
from triqr.nonlinear.model import Function, Iterate, NonlinearModel, as_bounds
from triqr.nonlinear.result import NonlinearResult
from triqr.nonlinear.ridges import lower_ground
from triqr.nonlinear.tangent import Tangent
from triqr.nonlinear.trust_region import trust_region
from triqr.solver.settings import Settings
from triqr.solver.solution import Solution, Status

_METHODS = {"trust-region": trust_region, "interior": interior}

_RANK_TOLERANCE = 1e-8
"""Finite differences cannot tell a smaller singular value from zero."""
_STINT = 50
"""The iterations between two checks for a kink. No published test problem takes the trust region
this long."""
_PARTINGS = 12
"""The number of perturbed starts to try if two parameters start equal and act alike.

On Biggs's problem, half of them reach the minimum.
"""
_NUDGE = 0.1
"""The standard deviation of those perturbations, relative to each parameter."""
_TRIAL_STEPS = 25
"""The iterations that each perturbed start is given.

On Biggs's problem, starts that reach the minimum take 14 to 21. Others can crawl for hundreds.
"""


def minimize(
    function: Function,
    y: Any,
    start: Any,
    *,
    tau: float = 0.5,
    weights: Any = None,
    jacobian: Function | None = None,
    bounds: Any = None,
    method: str = "trust-region",
    tol: float = 1e-9,
    max_iter: int = 500,
) -> NonlinearResult:
    """Find a local minimum of ``sum(weights * rho_tau(y - function(params)))``, without warning.

    Parameters
    ----------
    function : callable
        Maps parameters of shape (p,) to fitted values of shape (n,). Away from `start` it may
        return NaN or raise `ArithmeticError` or `ValueError`; such points are avoided.
    y : array of shape (n,)
    start : array of shape (p,)
    tau : float
    weights : array of shape (n,), optional
    jacobian : callable, optional
        Maps parameters to the (n, p) derivatives of `function`. By default, finite differences.
    bounds : pair (lower, upper), optional
        Each a number or of shape (p,). The model is never evaluated outside them.
    method : {"trust-region", "interior"}
        Sequential linear programming, or Koenker and Park's method, which takes no bounds.
    tol : float
        The status is optimal if the linearized model cannot remove a greater share of the
        objective nearby.
    max_iter : int

    Examples
    --------
    >>> x = np.arange(5.0)
    >>> result = minimize(lambda b: b[0] * b[1] ** x, [3, 6, 12, 0, 48], [1, 1])
    >>> result.solution.coef.round(6), result.solution.converged
    (array([3., 2.]), True)
    """
    check_choice("method", method, NonlinearMethod)
    check_count("max_iter", max_iter, 1)
    tol = Settings(tol=tol).tol
    y, start = _as_values("y", y), _as_values("The start", start)
    loss = CheckLoss.of(tau, weights, len(y))
    model = NonlinearModel(function, jacobian, y, loss, *as_bounds(bounds, len(start)))
    if method == "interior" and np.isfinite([model.lower, model.upper]).any():
        raise ValueError("method='interior' takes no bounds. Use method='trust-region'.")
    with np.errstate(all="ignore"):
        model.check_start(start)
        start = _most_promising(model, start, tol, min(_TRIAL_STEPS, max_iter))
        tangent, iterations = _descend(model, start, method, tol, max_iter)
        while iterations < max_iter and (better := _way_on(tangent, start, tol)):
            tangent, more = _descend(model, better.params, method, tol, max_iter - iterations)
            iterations += max(more, 1)
        stopped = Status.ITERATION_LIMIT if iterations == max_iter else Status.STALLED
        status = Status.OPTIMAL if tangent.gap <= tol else stopped
        return _result(model, tangent, iterations, status, method)


def derivatives(function: Function, params: Floats, bounds: Any = None) -> Floats:
    """The Jacobian of `function` at `params`, shape (m, p), by differences within the bounds."""
    values = np.atleast_1d(function(params))
    loss = CheckLoss.of(0.5, None, len(values))
    model = NonlinearModel(function, None, values, loss, *as_bounds(bounds, len(params)))
    with np.errstate(all="ignore"):
        return differences.jacobian(model, model.at(params))


def _as_values(name: str, values: Any) -> Floats:
    vector = np.atleast_1d(checks.as_floats(name, values))
    if vector.ndim != 1 or not len(vector):
        raise ValueError(f"{name} must be one-dimensional and not empty; got shape {vector.shape}.")
    checks.check_finite(name, vector)
    return vector


def _most_promising(model: NonlinearModel, start: Floats, tol: float, steps: int) -> Floats:
    """`start`, or a point near it if two equal parameters act alike there, as in like terms.

    Rounding alone would then decide which way they part, and so which minimum is reached. Of
    several ways, this takes the one that gets furthest in a few `steps`.
    """
    if not _has_twins(model, start):
        return start
    chosen, best = start, _descend(model, start, "trust-region", tol, steps)[0]
    for nudges in np.random.default_rng(0).normal(0, _NUDGE, (_PARTINGS, len(start))):
        other = (start * (1 + nudges)).clip(model.lower, model.upper)
        if best.trial.objective > best.noise and np.isfinite(model.at(other).objective):
            reached = _descend(model, other, "trust-region", tol, steps)[0]
            if reached.trial.objective < (1 - tol) * best.trial.objective - best.noise:
                chosen, best = other, reached
    return chosen


def _has_twins(model: NonlinearModel, params: Floats) -> bool:
    """Whether two parameters are equal and have parallel columns in the Jacobian."""
    if len(np.unique(params[params != 0])) == np.count_nonzero(params):
        return False
    columns = differences.jacobian(model, model.at(params))
    columns = columns / np.linalg.norm(columns, axis=0)
    is_twin = (np.abs(columns.T @ columns) > 1 - _RANK_TOLERANCE) & (params == params[:, None])
    return bool(np.triu(is_twin, 1).any())


def _descend(
    model: NonlinearModel, params: Floats, method: str, tol: float, max_iter: int
) -> tuple[Tangent, int]:
    """Run a method in stints, between which kinks are settled and outliers drawn in anew."""
    tamed, total = model.tamed(params), 0
    while True:
        stint = min(_STINT, max_iter - total)
        ended, iterations = _METHODS[method](tamed, tamed.at(params), tol, stint)
        total += iterations
        tangent = settle(ended, tol) if total < max_iter else ended
        params, total = tangent.trial.params, total + (tangent is not ended)
        if tangent is not ended or (iterations == stint and total < max_iter):
            continue
        previous, tamed = tamed, model.tamed(params)
        if tamed is previous or iterations == 0 or tangent.gap > tol:
            return tangent, total


def _way_on(tangent: Tangent, start: Floats, tol: float) -> Iterate | None:
    """A better point than the one where a descent has ended, if the objective is flat there."""
    return lower_ground(tangent, tol) or _off_plateau(tangent, start, tol)


def _off_plateau(tangent: Tangent, start: Floats, tol: float) -> Iterate | None:
    """A better point than one where the model has gone flat, if another path leads to one.

    Steps to a vertex can overshoot onto a plateau, where nothing nearby shows the way back.
    Koenker and Park's steps keep away from the vertices.
    """
    if not _redundant(tangent):
        return None
    other = interior(tangent.model, tangent.model.at(start), tol, _STINT)[0].trial
    better = other.objective < (1 - tol) * tangent.trial.objective - tangent.noise
    return other if better else None


def _result(
    model: NonlinearModel, tangent: Tangent, iterations: int, status: Status, method: str
) -> NonlinearResult:
    trial = model.at(tangent.trial.params)
    solution = Solution(
        coef=trial.params,
        residuals=trial.residuals,
        dual=tangent.nearby.dual if trial.objective > tangent.noise else np.zeros(len(model.y)),
        objective=trial.objective,
        gap=tangent.gap,
        iterations=iterations,
        status=status,
        method=method,
        redundant=_redundant(tangent),
    )
    margin = np.minimum(trial.params - model.lower, model.upper - trial.params)
    return NonlinearResult(solution, tangent.jacobian, margin <= 1e-12 * tangent.scales)


def _redundant(tangent: Tangent) -> tuple[int, ...]:
    """The parameters that have no effect beyond that of the earlier ones."""
    weights = tangent.model.loss.weights
    effects = weights @ np.abs(tangent.jacobian) * tangent.scales
    matrix = tangent.jacobian[weights > 0] * (effects > tangent.noise)
    peaks = np.abs(matrix).max(axis=0)
    triangle = np.asarray(np.linalg.qr(matrix / np.where(peaks > 0, peaks, 1.0), mode="r"))
    threshold = _RANK_TOLERANCE * np.linalg.norm(triangle)
    ranks = [np.linalg.matrix_rank(triangle[:, : j + 1], threshold) for j in range(matrix.shape[1])]
    return tuple(np.flatnonzero(np.diff(ranks, prepend=0) == 0).tolist())
