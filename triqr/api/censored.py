"""Fit a linear model to a censored response."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from triqr._core.arrays import Floats, densify
from triqr._core.choices import WeightType
from triqr._core.warning import warn
from triqr.api.common import Taus, as_taus, caller_scope, gather
from triqr.api.nonlinear import warn_of_minimum
from triqr.formula.building import linear_model, per_row
from triqr.formula.specification import ModelOptions
from triqr.model.model import Model
from triqr.nonlinear.powell import Censoring
from triqr.results.linearized import FittedCensored, as_estimate
from triqr.results.nonlinear import CensoredFit
from triqr.results.several import Fits
from triqr.selection.options import Selection

_SURV = {"right": "Surv(time, event)", "left": "Surv(y, detected, type='left')"}
"""For each side of censoring, the response that warnings suggest in place of `crq`."""
_ON_LIMIT = 1e-6
"""A fitted value within this share of the response's spread of its limit counts as censored."""
_BLIND = 10.0
"""A row whose quantile is censored draws a warning if its leverage, relative to the rows whose
quantile is not, exceeds this. Its standard error is then four times the noise."""
_FEWEST_PER_COLUMN = 5
"""That warning needs this many uncensored rows per coefficient. With fewer, any row's leverage may
exceed `_BLIND`."""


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
    is the best of several local minima, the same on every run. It needs the limit of every row. For
    an event indicator, intervals or smooth terms, give `rqss` a ``Surv(...)`` response.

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
    # One limit on a plain column may well be a bound that no row happens to reach.
    if len(np.unique(limits)) > 1 or built.reader.response not in built.reader.columns:
        _review_limits(limits, model.y, side)
    for level in as_taus(tau):
        result = censoring.minimize(model, level, model.y, model.weights)
        warn_of_minimum(result, built.names, "Try a tau further from the censored side.")
        _warn_if_blind(model, limits, result.solution.coef, side, level)
        fits.append(
            CensoredFit(
                FittedCensored(built, Selection(as_estimate(result, model, level)), censoring)
            )
        )
    return gather(fits, tau)


def _review_limits(limits: Floats, y: Floats, side: str) -> None:
    """Warn of limits that are probably not what Powell's estimator needs."""
    is_censored, surv = y == limits, _SURV[side]
    if not is_censored.any() and np.isfinite(limits).any():
        warn(
            f"No row is censored: no response equals its {side} limit. crq takes limits on the "
            f"scale of the formula's response, after any log(). Or use rq with {surv}."
        )
    elif is_censored.any() and not np.isfinite(limits[~is_censored]).any():
        warn(
            "Only the censored rows have a limit. Powell's estimator needs that of every row, also "
            f"where the response was seen, and is biased without. Use rq with {surv}."
        )


def _warn_if_blind(model: Model, limits: Floats, coef: Floats, side: str, tau: float) -> None:
    """Warn of rows whose quantile is censored, and which lie far from all the uncensored ones."""
    design = model.blocks[0].values
    margins = (design @ coef - limits) * (1 if side == "left" else -1)
    is_free = (margins > _ON_LIMIT * model.spread) & (model.weights > 0)
    if is_free.sum() < _FEWEST_PER_COLUMN * len(coef):
        return
    free, others = design[is_free], design[~is_free & (model.weights > 0)]
    inverse = np.linalg.pinv(densify(free.T @ free), hermitian=True)
    if count := np.count_nonzero(np.sum((others @ inverse) * others, axis=1) > _BLIND):
        warn(
            f"At tau={tau:g} the quantile lies beyond the limit in {count:,} rows that are unlike "
            "all others, so the data cannot say what it is there. For a smooth fit that uses the "
            f"censored rows, use rqss with {_SURV[side]}."
        )
