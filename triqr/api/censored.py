"""Fit a linear model to a censored response."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from triqr._core.choices import WeightType
from triqr.api.common import Taus, as_taus, caller_scope, gather
from triqr.api.nonlinear import warn_of_minimum
from triqr.formula.building import linear_model, per_row
from triqr.formula.specification import ModelOptions
from triqr.nonlinear.powell import Censoring
from triqr.results.linearized import FittedCensored, as_estimate
from triqr.results.nonlinear import CensoredFit
from triqr.results.several import Fits
from triqr.selection.options import Selection


def crq(
    formula: str,
    data: Any,
    *,
    left: Any = None,
    right: Any = None,
    tau: float | Taus = 0.5,
    weights: Any = None,
    weight_type: WeightType = None,
    context: Mapping[str, Any] | None = None,
) -> CensoredFit | Fits[CensoredFit]:
    """Fit Powell's censored quantile regression: minimize ``sum(w * rho_tau(y - max(left, X b)))``.

    For right censoring the fit is ``min(right, X b)``. The objective is not convex, so the result
    is the best of several local minima, the same on every run.

    Parameters
    ----------
    formula : str
        Linear terms only. A censored response is recorded as its limit.
    data : table of n rows
        As in `rqss`.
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
    built = linear_model(
        "crq", formula, data, caller_scope(context), ModelOptions(weights, weight_type)
    )
    side, limit = ("left", left) if right is None else ("right", right)
    limits = np.asarray(per_row(side, limit, data, len(built.used)))[built.used]
    model, censoring, fits = built.model, Censoring(limits, side), []
    for level in as_taus(tau):
        result = censoring.minimize(model, level, model.y, model.weights)
        warn_of_minimum(result, built.names, "Try a tau further from the censored side.")
        fits.append(
            CensoredFit(
                FittedCensored(built, Selection(as_estimate(result, model, level)), censoring)
            )
        )
    return gather(fits, tau)
