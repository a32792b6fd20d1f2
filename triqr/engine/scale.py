"""The local scale of the residuals."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from triqr._core.arrays import Floats
from triqr._core.outliers import bulk_range
from triqr.engine.empirical_bayes import BlockPrior, empirical_bayes, first_penalties
from triqr.engine.loss import SmoothedLoss
from triqr.engine.posterior import Posterior, posterior_given
from triqr.model.correlation import Correlation

_TAU = 0.75
"""The tau of the loss that is fitted to ``log |r|``. With `_BANDWIDTH` it makes that loss the
likelihood of the scale of Student's t(3), which no outlier can drag far."""
_BANDWIDTH = 0.5
"""The bandwidth of the loss that is fitted to ``log |r|``. See `_TAU`."""
_MOST_CONTRAST = 50.0
"""No row's scale may be below the mean scale divided by this. A zero residual would otherwise get
an infinite weight."""
_STIFF_START = 100.0
"""The first prior of the scale outweighs the data by this much, since scales vary slowly."""
_OUTLIER = 3.0
"""Absolute residuals are capped at this multiple of their upper quartile. Under 0.1% of normal ones
lie beyond."""
_LOG_RANGE = -30.0, 30.0
"""A log scale is clipped to this range, so that its exponential stays finite when extrapolated."""


class ScaleModel:
    """An additive model of the log scale, on the first median's knots and meshes: equation (11).

    Each call of `fit` starts from the result of the one before. The first starts from any `priors`.
    """

    def __init__(
        self, median: Posterior, noise: Correlation | None, priors: Mapping[str, BlockPrior]
    ) -> None:
        self._working, self._priors = median.working, priors
        loss = SmoothedLoss(median.residuals, median.loss.weighting, _TAU, _BANDWIDTH)
        self._loss = loss.correlated(noise, lambda z: np.log(np.abs(z)))
        self._median = median
        self._last: Posterior | None = None

    @property
    def posterior(self) -> Posterior:
        """The posterior of the log scale from the latest `fit`."""
        assert self._last
        return self._last

    def fit(self, sizes: Floats, robustness: Floats | float) -> tuple[Floats, Floats]:
        """Fit the `sizes` of the median's residuals.

        It returns the scale at each row, and the factor by which that would change if the row were
        left out.
        """
        working, weighting, least = (
            self._working,
            self._loss.weighting,
            self._median.loss.least_scale,
        )
        if robustness is not weighting.robustness:
            weighting = replace(weighting, robustness=robustness)
        mean = max(mean_size(sizes, weighting.weights), least)
        floor = max(mean / _MOST_CONTRAST, least)
        logs = np.log(np.maximum(sizes, floor) / mean)
        loss = self._loss = replace(self._loss, y=logs, weighting=weighting)
        if last := self._last:
            first = replace(last, loss=replace(last.loss, y=logs), residuals=logs - last.fitted)
        else:
            loss = loss.calibrated(logs)
            penalties = first_penalties(working, loss, _STIFF_START, self._priors.items())
            first = posterior_given(
                working, loss, penalties, np.zeros(working.design.shape[1]), self._median
            )
        rounds = working.settings.later_rounds if last else working.settings.scale_rounds
        latest = self._last = empirical_bayes(
            first, lambda fit: loss.calibrated(fit.held_out), rounds
        )
        if not working.settings.local_scale:
            return np.full(len(sizes), mean), np.ones(len(sizes))
        fitted, left_out = np.exp(np.clip([latest.fitted, logs - latest.held_out], *_LOG_RANGE))
        level = mean_size(sizes / fitted, weighting.weights)
        local_scales = np.maximum(level * fitted, floor)
        return local_scales, np.maximum(level * left_out, floor) / local_scales


def mean_size(sizes: Floats, counts: Floats) -> float:
    """The weighted mean of absolute residuals, with outliers capped."""
    return float(counts @ winsorized(sizes, counts) / counts.sum())


def winsorized(sizes: Floats, counts: Floats) -> Floats:
    """Absolute residuals, capped at a multiple of their upper quartile."""
    return np.minimum(sizes, _OUTLIER * bulk_range(sizes, 0.5, counts))
