"""The variances of a process's components, from its errors in predicting each value from others."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from triqr._core.arrays import Floats

_PRIOR_SD = 10.0
"""Of each log variance about the others' mean. From 3 to 10 it moves a forecast's CRPS by 0.3%."""
_LIFT = 0.2
"""The prior grows as this power of each variance, so that none is zero for lack of evidence. With
it, 80% intervals hold that share of monthly forecasts."""
_DAMPING = 0.05
"""Added to the information, so that no direction has none."""
_LONGEST_STEP = 3.0
"""In a log variance. The quadratic model holds no further."""
_SHORTER = 0.3
"""A step that gains nothing is shortened by this factor."""
_SETTLED = 0.02
"""Steps end when they gain less log-likelihood than this."""
_MOST_STEPS = 30
"""It takes about eight."""


class Innovations(NamedTuple):
    """Errors of prediction, shape (n,), with their slopes in each parameter, shape (p, n)."""

    errors: Floats
    log_variances: Floats
    error_slopes: Floats
    log_variance_slopes: Floats

    def costs(self) -> Floats:
        """Minus each error's normal log-likelihood, less a constant."""
        return (self.errors**2 * np.exp(-self.log_variances) + self.log_variances) / 2


def most_probable(
    innovations: Callable[[Floats], Innovations],
    start: Floats,
    counts: Floats,
    others: int = 0,
    settled: float = _SETTLED,
) -> tuple[Floats, Innovations]:
    """The posterior mode by Fisher scoring, and the innovations there. Each has some `counts`.

    The parameters are log variances, which are alike a priori. The last `others` are not: they are
    logarithms with the mean zero.
    """
    is_variance = np.arange(len(start)) < len(start) - others
    shares = is_variance / is_variance.sum()
    prior = (np.eye(len(start)) - np.outer(is_variance, shares)) / _PRIOR_SD**2
    lift = _LIFT * is_variance * counts.sum() / (counts.sum() + len(start))

    def cost(point: Floats, found: Innovations) -> float:
        return float(counts @ found.costs() + point @ prior @ point / 2 - lift @ point)

    point, found, length = start, innovations(start), 1.0
    for _ in range(_MOST_STEPS):
        errors, log_variances, of_errors, of_variances = found
        weights = counts * np.exp(-log_variances)
        slope = of_errors @ (weights * errors) + of_variances @ (counts - weights * errors**2) / 2
        slope += prior @ point - lift
        information = (of_errors * weights) @ of_errors.T
        information += (of_variances * counts) @ of_variances.T / 2
        step = -np.linalg.solve(information + prior + _DAMPING * np.eye(len(point)), slope)
        step *= length / max(1.0, np.abs(step).max() / _LONGEST_STEP)
        if not -slope @ step > 2 * settled:
            break
        if cost(point + step, tried := innovations(point + step)) < cost(point, found):
            point, found, length = point + step, tried, min(length / _SHORTER, 1.0)
        else:
            length *= _SHORTER
    return point, found
