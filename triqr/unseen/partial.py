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
        variance is at least that which their spacing implies.
        """
        mean = float(np.average(self._tamed, weights=self._model.weights))
        variance = self._variance(self._tamed)
        if len(self._estimates) > 1 and self.estimate.estimator == "smoothed":
            variance = max(variance, self._variance_of_spacing())
        return Noise(mean, variance + self.least_variance)

    def _variance_of_spacing(self) -> float:
        """The variance of the normal law with the quantiles' spacing, on the clipped scale.

        Outer quantiles reach for heavy tails, such as holidays, that clipping takes from the
        residuals. That share is taken off here too, or it would pass for noise that a trend can
        predict, and a forecast would be too narrow.
        """
        scores = ndtri([estimate.tau for estimate in self._estimates])
        scores -= scores.mean()
        fitted = np.array([estimate.fitted for estimate in self._estimates])
        deviations = scores @ fitted / (scores @ scores)
        reached = self._model.y.clip(fitted.min(axis=0), fitted.max(axis=0)) - self.estimate.fitted
        kept = self._variance(self._tamed) / (self._variance(reached) + self.least_variance)
        return min(kept, 1.0) * float(np.average(deviations**2, weights=self._model.weights))

    def _variance(self, values: Floats) -> float:
        weights = self._model.weights
        return float(
            np.average((values - np.average(values, weights=weights)) ** 2, weights=weights)
        )

    @cached_property
    def _tamed(self) -> Floats:
        weights, residuals = self._model.weights, self._model.y - self.estimate.fitted
        middle = weighted_quantile(residuals, weights, 0.5)
        for _ in range(2):  # An outlier inflates the first limit.
            limit = _WILD * np.average(np.abs(residuals - middle), weights=weights)
            residuals = residuals.clip(middle - limit, middle + limit)
        return residuals
