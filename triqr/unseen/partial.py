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
"""Residuals are held within this many of their mean sizes, or four normal standard deviations."""
_QUIET = 1e-6
"""The least noise, as a share of the response's spread. It keeps variances positive."""


class Noise(NamedTuple):
    """The moments of a fit's residuals."""

    mean: float
    variance: float


class Partials:
    """The effects and residuals of the middle one of some estimates, where terms add.

    The `noise` is given if it is known from a file, which may hold no rows.
    """

    def __init__(self, model: Model, estimates: Sequence[Estimate], noise: Noise | None) -> None:
        if noise:
            self.noise = noise
        self._model, self._estimates = model, estimates
        self.estimate = min(estimates, key=lambda one: abs(one.tau - 0.5))
        self.least_variance = (_QUIET * model.spread) ** 2

    def effects(self, number: int) -> Floats:
        """A block's values at its own rows."""
        term, coef = self.estimate.terms[number], self.estimate.coefs[number]
        return term.evaluate(self._model.blocks[number].values)[0] @ coef

    @property
    def residuals(self) -> Floats:
        """With the mean zero, and without the outliers that a normal likelihood would chase."""
        return self._tamed - self.noise.mean

    @cached_property
    def noise(self) -> Noise:
        """Their moments. Smoothed quantiles show a greater variance, since theirs is held out."""
        mean = float(np.average(self._tamed, weights=self._model.weights))
        variance = np.average((self._tamed - mean) ** 2, weights=self._model.weights)
        if len(self._estimates) > 1 and self.estimate.estimator == "smoothed":
            scores = ndtri([one.tau for one in self._estimates])
            fitted, scores = (
                np.array([one.fitted for one in self._estimates]),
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
