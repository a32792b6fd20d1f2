"""The functions that fit nonlinear and censored models, and the whole quantile process."""

import inspect
from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import Any

import numpy as np

from .api import as_taus, caller_scope, gather
from .estimation.model import LASSO, Block, Model
from .estimation.nonlinear import NonlinearResult
from .fits.nonlinear import (
    CensoredFit,
    Censoring,
    Function,
    NonlinearFit,
    as_covariates,
    as_estimate,
)
from .fits.process import QuantileProcess
from .formula.building import Extras, build, per_row, require_linear
from .reading import NoReader, Study
from .solver import ConvergenceWarning, trace
from .solver.solution import warn
from .solver.validation import as_floats, as_weights
from .terms import Linear


def nlrq(
    model: Callable[..., Any],
    x: Any,
    y: Any,
    p0: Any,
    *,
    tau: Any = 0.5,
    jac: Callable[..., Any] | None = None,
    weights: Any = None,
    weight_type: str | None = None,
    bounds: Any = None,
    method: str = "trust-region",
    tol: float = 1e-9,
    max_iter: int = 500,
) -> Any:
    """Find a local minimum of ``sum(w * rho_tau(y - model(x, *params)))``.

    Parameters
    ----------
    model : callable
        ``model(x, *params)`` gives shape (n,), as in scipy's ``curve_fit``. Its arguments name the
        parameters. Points where it is NaN are avoided.
    x : array of shape (n,) or (k, n), or any object
    y : array of shape (n,)
    p0 : array of shape (p,)
        The starting point.
    tau : float or list of float
    jac : callable, optional
        ``jac(x, *params)`` gives the derivatives, shape (n, p). By default, finite differences.
    weights : array of shape (n,), optional
    weight_type : {"frequency", "sampling"}, optional
        As in `rqss`.
    bounds : (lower, upper), optional
        Each a number or of shape (p,).
    method : {"trust-region", "interior"}
        Sequential linear programming, or Koenker and Park's method, which takes no bounds.
    tol : float
        The fit has converged if the linearized model cannot remove a greater share of the
        objective.
    max_iter : int

    Returns
    -------
    NonlinearFit, or Fits for a list of taus

    Warns
    -----
    ConvergenceWarning
        If no local minimum was reached.

    Examples
    --------
    >>> import triqr
    >>> fit = triqr.nlrq(lambda x, a, b: a * b**x, [0, 1, 2, 3, 4], [3, 6, 12, 0, 48], [1, 1])
    >>> fit.params.round(5).to_dict()
    {'a': 3.0, 'b': 2.0}
    """
    options = {"bounds": bounds, "method": method, "tol": tol, "max_iter": max_iter}
    function, y = (
        Function(model, jac, deepcopy(as_covariates(x)), options),
        as_floats("y", y).copy(),
    )
    weights, fits = as_weights(weights, y.size).copy(), []
    for level in as_taus(tau):
        result = function.minimize(p0, level, y, weights)
        names = _parameter_names(model, len(result.solution.coef))
        block = Block("linear", LASSO, Linear(names, np.zeros(len(names), bool)), result.jacobian)
        linearized = Model([block], y, weights, weight_type=weight_type)
        title = f"y ~ {getattr(model, '__name__', 'model').strip('<>')}(x, {', '.join(names)})"
        study = Study(NoReader(title), linearized, np.ones(len(y), bool))
        _warn_of(result, names, "Try another p0, bounds, or a larger max_iter.")
        fits.append(NonlinearFit(study, as_estimate(result, linearized, level), function))
    return gather(fits, tau)


def crq(
    formula: str,
    data: Any,
    *,
    left: Any = None,
    right: Any = None,
    tau: Any = 0.5,
    weights: Any = None,
    weight_type: str | None = None,
    context: Mapping[str, Any] | None = None,
) -> Any:
    """Fit Powell's censored quantile regression: minimize ``sum(w * rho_tau(y - max(left, X b)))``.

    For right censoring the fit is ``min(right, X b)``. The objective is not convex, so the result
    is the best of several local minima, the same on every run.

    Parameters
    ----------
    formula : str
        Linear terms only. A censored response is recorded as its limit.
    data : table of n rows
    left, right : float, str or array of shape (n,)
        Give one: the limit of every row, censored or not, on the scale of the formula's response.
        A string names a column.
    tau, weights, weight_type, context
        As in `rqss`.

    Returns
    -------
    CensoredFit, or Fits for a list of taus

    Examples
    --------
    >>> import triqr
    >>> fit = triqr.crq("y ~ x", {"x": [0, 1, 2, 3, 4, 5], "y": [0, 0, 0, 1, 3, 5]}, left=0)
    >>> fit.params.round(5).to_dict()
    {'Intercept': -5.0, 'x': 2.0}
    """
    if (left is None) == (right is None):
        raise ValueError("Give the censoring limit as either left= or right=.")
    require_linear(formula, data, "crq")
    study, _ = build(formula, data, caller_scope(context), Extras(weights, weight_type=weight_type))
    side, limit = ("left", left) if right is None else ("right", right)
    limits = np.asarray(per_row(side, limit, data, len(study.used)))[study.used]
    model, censoring, fits = study.model, Censoring(limits, side), []
    for level in as_taus(tau):
        result = censoring.minimize(model, level, model.y, model.weights)
        _warn_of(result, study.names, "Try a tau further from the censored side.")
        fits.append(CensoredFit(study, as_estimate(result, model, level), censoring))
    return gather(fits, tau)


def quantile_process(
    formula: str, data: Any, *, weights: Any = None, context: Mapping[str, Any] | None = None
) -> QuantileProcess:
    """Find a linear model's regression quantiles for every tau, by parametric programming.

    There are somewhat more breakpoints than rows, and each takes a few passes over the data.

    Parameters
    ----------
    formula, data, weights, context
        As in `rq`.

    Returns
    -------
    QuantileProcess

    Examples
    --------
    >>> import triqr
    >>> process = triqr.quantile_process("y ~ 1", {"y": [3, 1, 7, 3]})
    >>> process.taus, process.params["Intercept"].tolist()
    (array([0.  , 0.25, 0.75, 1.  ]), [1.0, 3.0, 7.0])
    """
    require_linear(formula, data, "quantile_process")
    study, _ = build(formula, data, caller_scope(context), Extras(weights))
    model = study.model
    return QuantileProcess(study, trace(model.blocks[0].values, model.y, model.weights))


def _parameter_names(model: Callable[..., Any], count: int) -> tuple[str, ...]:
    try:
        arguments = list(inspect.signature(model).parameters.values())[1:]
    except (TypeError, ValueError):
        arguments = []
    names = [one.name for one in arguments if one.kind <= one.POSITIONAL_OR_KEYWORD][:count]
    return tuple(names if len(names) == count else (f"p{k}" for k in range(count)))


def _warn_of(result: NonlinearResult, names: tuple[str, ...], remedy: str) -> None:
    solution = result.solution
    if not solution.converged:
        warn(
            f"No local minimum was reached ({solution.status}): a step nearby may still remove "
            f"{solution.gap:.1e} of the objective. {remedy}",
            ConvergenceWarning,
        )
    if not result.identified and solution.objective > 0:
        loose = ", ".join(names[column] for column in solution.redundant)
        warn(f"At this fit the data do not determine {loose}: other values fit as well. {remedy}")
