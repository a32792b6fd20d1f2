"""When the usual intervals cannot be trusted."""

import numpy as np

from triqr.model.correlation import Correlation
from triqr.model.estimate import Estimate
from triqr.model.model import LASSO, Model

_FEWEST_BEYOND = 5
"""Intervals need at least this many observations expected beyond the quantile."""
_FEWEST_VALUES = 8
"""A response may count as discrete if it takes at most this many values near the fit."""
_FEWEST_RANGES = 22.0
"""A series counts as stationary if it spans at least this many ranges of its correlation. A random
walk about a line seems to span fewer 19 times in 20: this is the critical value of Dickey and
Fuller's normalized bias."""


def cautions(model: Model, estimate: Estimate, edf: float) -> list[str]:
    """The reasons, if any, why intervals and tests are not valid for this fit."""
    reasons = []
    if any(zero.binding.any() for zero in estimate.zero):
        reasons.append("constraints are active, and the intervals ignore them")
    if estimate.lams.get(LASSO):
        reasons.append("the lasso biases the coefficients; refit the chosen terms on fresh data")
    beyond = model.dependence.size * min(estimate.tau, 1 - estimate.tau)
    if beyond < max(_FEWEST_BEYOND, edf if estimate.estimator == "exact" else 0):
        reasons.append(
            f"only about {beyond:.1f} observations lie beyond tau={estimate.tau:g}; "
            "use more data, a simpler model or a less extreme tau"
        )
    if _is_discrete(model, estimate, edf):
        reasons.append("many responses are tied; add uniform noise to a discrete response")
    return reasons


def wandering(correlation: Correlation | None) -> list[str]:
    """A list with one caution if the noise cannot be told from a random walk; else empty."""
    if not (correlation and (part := correlation.components.get("time"))):
        return []
    if (
        ranges := correlation.grouping.chains["time"].steps.sum() / part.range
    ) >= _FEWEST_RANGES or correlation.grouping.has_ample_clusters:
        return []
    return [
        f"the noise does not look stationary, since the series spans only {ranges:.0f} times the "
        "range of its correlation; fit the differences of the response, or a longer series"
    ]


def _is_discrete(model: Model, estimate: Estimate, edf: float) -> bool:
    """Whether many responses lie on the fit, or those around it take only a few values."""
    y, fitted = model.y[model.weights > 0], estimate.fitted[model.weights > 0]
    near = y[(y >= fitted.min() - model.spread) & (y <= fitted.max() + model.spread)]
    few = len(np.unique(near)) <= min(_FEWEST_VALUES, len(near) / 5)
    on_fit = np.count_nonzero(estimate.interpolated) * model.dependence.count / len(y)
    return bool(few or on_fit > 2 * edf + model.dependence.count / 10)
