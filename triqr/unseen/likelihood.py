"""Estimate variance components from the errors of predicting each value from other values."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from triqr._core.arrays import Floats

_PRIOR_SD = 10.0
"""The prior standard deviation of each log variance about the mean of them all. Changing it from 3
to 10 moves a forecast's CRPS by 0.3%."""
_LIFT = 0.2
"""The prior density grows as this power of each variance, so that none is zero for lack of
evidence. With this value, 80% intervals cover 80% of monthly forecasts."""
_DAMPING = 0.05
"""Added to the diagonal of the information matrix, to keep it invertible."""
_LONGEST_STEP = 3.0
"""The most that one step changes a log variance. The quadratic model holds no further."""
_SHORTER = 0.3
"""A step that gains nothing is shortened by this factor."""
_SETTLED = 0.02
"""The search ends when a step is expected to gain less log-likelihood than this."""
_MOST_STEPS = 30
"""The limit on Fisher scoring steps. A search takes about eight."""


class Innovations(NamedTuple):
    """n prediction errors and their log variances, with the derivatives of both, shape (p, n)."""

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
    """The posterior mode by Fisher scoring, and the innovations there.

    `counts` weights the innovations. The parameters are log variances, which the prior shrinks
    towards their common mean, except for the last `others`, which it shrinks towards zero.
    """
    is_variance = np.arange(len(start)) < len(start) - others
    shares = is_variance / is_variance.sum()
    prior = (np.eye(len(start)) - np.outer(is_variance, shares)) / _PRIOR_SD**2
    lift = _LIFT * is_variance * counts.sum() / (counts.sum() + len(start))

    def cost(point: Floats, current: Innovations) -> float:
        return float(counts @ current.costs() + point @ prior @ point / 2 - lift @ point)

    point, current, length = start, innovations(start), 1.0
    for _ in range(_MOST_STEPS):
        errors, log_variances, of_errors, of_variances = current
        weights = counts * np.exp(-log_variances)
        gradient = (
            of_errors @ (weights * errors) + of_variances @ (counts - weights * errors**2) / 2
        )
        gradient += prior @ point - lift
        information = (of_errors * weights) @ of_errors.T
        information += (of_variances * counts) @ of_variances.T / 2
        step = -np.linalg.solve(information + prior + _DAMPING * np.eye(len(point)), gradient)
        step *= length / max(1.0, np.abs(step).max() / _LONGEST_STEP)
        if not -gradient @ step > 2 * settled:
            break
        if cost(point + step, tried := innovations(point + step)) < cost(point, current):
            point, current, length = point + step, tried, min(length / _SHORTER, 1.0)
        else:
            length *= _SHORTER
    return point, current
