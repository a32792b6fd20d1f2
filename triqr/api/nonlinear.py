"""Fit a function that is nonlinear in its parameters."""

import inspect
from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np

from triqr._core.checks import as_floats, as_weights
from triqr._core.choices import NonlinearMethod, WeightType
from triqr._core.labels import aligned, row_labels
from triqr._core.warning import ConvergenceWarning, warn
from triqr.api.common import Taus, as_taus, gather
from triqr.formula.model_data import ModelData
from triqr.formula.readers import Reader
from triqr.model.model import Block, Model
from triqr.nonlinear.result import NonlinearResult
from triqr.results.linearized import FittedFunction, UserModel, as_estimate
from triqr.results.nonlinear import NonlinearFit, as_covariates
from triqr.results.several import Fits
from triqr.selection.options import Selection
from triqr.terms.linear import Linear


def nlrq(
    model: Callable[..., Any],
    x: Any,
    y: Any,
    p0: Any,
    *,
    tau: float | Taus = 0.5,
    jac: Callable[..., Any] | None = None,
    weights: Any = None,
    weight_type: WeightType = None,
    bounds: Any = None,
    method: NonlinearMethod = "trust-region",
    tol: float = 1e-9,
    max_iter: int = 500,
) -> NonlinearFit | Fits[NonlinearFit]:
    """Find a local minimum of ``sum(w * rho_tau(y - model(x, *params)))``.

    Parameters
    ----------
    model : callable
        ``model(x, *params)`` gives shape (n,), as in scipy's ``curve_fit``. Its arguments name the
        parameters. Points where it is NaN are avoided.
    x : array of shape (n,) or (k, n), or any object
        The covariates, which are passed on to `model`.
    y : array of shape (n,)
        The response.
    p0 : array of shape (p,)
        The starting point.
    tau : float or list of float
        The quantile, between 0 and 1: the share of responses below the fit. A list fits several.
    jac : callable, optional
        ``jac(x, *params)`` gives the derivatives, shape (n, p). By default, finite differences.
    weights : array of shape (n,), optional
        They multiply the loss.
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
        The most steps to take.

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
    weights = aligned("weights", weights, row_labels(y))
    function, y = (
        UserModel(model, jac, deepcopy(as_covariates(x)), options),
        as_floats("y", y).copy(),
    )
    weights, fits = as_weights(weights, y.size).copy(), []
    for level in as_taus(tau):
        result = function.minimize(p0, level, y, weights)
        names = _parameter_names(model, len(result.solution.coef))
        block = Block.linear(Linear.plain(names), result.jacobian)
        linearized = Model([block], y, weights, weight_type=weight_type)
        title = f"y ~ {getattr(model, '__name__', 'model').strip('<>')}(x, {', '.join(names)})"
        model_data = ModelData(Reader(title), linearized, np.ones(len(y), bool))
        warn_of_minimum(result, names, "Try another p0, bounds, or a larger max_iter.")
        fits.append(
            NonlinearFit(
                FittedFunction(
                    model_data, Selection(as_estimate(result, linearized, level)), function
                )
            )
        )
    return gather(fits, tau)


def _parameter_names(model: Callable[..., Any], count: int) -> tuple[str, ...]:
    try:
        arguments = list(inspect.signature(model).parameters.values())[1:]
    except (TypeError, ValueError):
        arguments = []
    names = [arg.name for arg in arguments if arg.kind <= arg.POSITIONAL_OR_KEYWORD][:count]
    return tuple(names if len(names) == count else (f"p{k}" for k in range(count)))


def warn_of_minimum(result: NonlinearResult, names: tuple[str, ...], remedy: str) -> None:
    """Warn if `result` is no local minimum, or leaves parameters undetermined."""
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
