"""A fit's partial residuals: what each term would have to follow if the others were right."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from triqr._core.arrays import Floats, weighted_quantile
from triqr._core.caching import cached_property
from triqr.model.estimate import Estimate
from triqr.model.model import Model

_WILD = 5.0
"""Residuals are clipped at this many mean absolute deviations from their median. For normal noise
that is four standard deviations."""
_QUIET = 1e-6
"""The noise's least standard deviation, as a share of the response's spread."""


class Noise(NamedTuple):
    """The moments of a fit's residuals."""

    mean: float
    variance: float


class Partials:
    """The effects and residuals of the estimate nearest the median, on the scale of the fit.

    Pass `noise` if it is known from a model file, which may hold no rows to compute it from.
    """

    def __init__(self, model: Model, estimates: Sequence[Estimate], noise: Noise | None) -> None:
        if noise:
            self.noise = noise
        self._model, self._estimates = model, estimates
        self.estimate = min(estimates, key=lambda estimate: abs(estimate.tau - 0.5))
        self.least_variance = (_QUIET * model.spread) ** 2

    def effects(self, number: int) -> Floats:
        """A block's values at its own rows."""
        term, coef = self.estimate.terms[number], self.estimate.coefs[number]
        return term.evaluate(self._model.blocks[number].values)[0] @ coef

    @property
    def residuals(self) -> Floats:
        """The residuals, centred, and with outliers clipped lest a normal likelihood chase them."""
        return self._tamed - self.noise.mean

    @cached_property
    def noise(self) -> Noise:
        """The mean and variance of the clipped residuals, before centring.

        Smoothed quantiles are calibrated on held-out residuals, so if there are several, the
        variance is at least that of the normal law which their spacing implies.
        """
        mean = float(np.average(self._tamed, weights=self._model.weights))
        variance = np.average((self._tamed - mean) ** 2, weights=self._model.weights)
        if len(self._estimates) > 1 and self.estimate.estimator == "smoothed":
            scores = ndtri([estimate.tau for estimate in self._estimates])
            fitted, scores = (
                np.array([estimate.fitted for estimate in self._estimates]),
                scores - scores.mean(),
            )
            deviations = scores @ fitted / (scores @ scores)
            variance = max(variance, np.average(deviations**2, weights=self._model.weights))
        return Noise(mean, float(variance) + self.least_variance)

    @cached_property
    def _tamed(self) -> Floats:
        weights, residuals = self._model.weights, self._model.y - self.estimate.fitted
        middle = weighted_quantile(residuals, weights, 0.5)
        for _ in range(2):  # An outlier inflates the first limit.
            limit = _WILD * np.average(np.abs(residuals - middle), weights=weights)
            residuals = residuals.clip(middle - limit, middle + limit)
        return residuals
