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
"""With this tau and the next bandwidth, the smoothed loss of ``log |r|`` is the likelihood of the
scale of Student's t(3), which no outlier can drag far."""
_BANDWIDTH = 0.5
"""See `_TAU`."""
_MOST_CONTRAST = 50.0
"""No scale is less than the mean one over this, or a zero residual would have endless weight."""
_STIFF_START = 100.0
"""The first prior of the scale outweighs the data by this much, since scales vary slowly."""
_OUTLIER = 3.0
"""In upper quartiles of the absolute residuals: under 0.1% of normal ones lie beyond."""
_LOG_RANGE = -30.0, 30.0
"""Keeps the exponential finite where a log scale is extrapolated."""


class ScaleModel:
    """A second additive model, on the first median's knots and meshes: equation (11).

    Each `fit` goes on from the one before, and the first from any `priors`.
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
        """The last fit of the logarithm."""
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
        found = self._last = empirical_bayes(
            first, lambda fit: loss.calibrated(fit.held_out), rounds
        )
        if not working.settings.local_scale:
            return np.full(len(sizes), mean), np.ones(len(sizes))
        fitted, left_out = np.exp(np.clip([found.fitted, logs - found.held_out], *_LOG_RANGE))
        level = mean_size(sizes / fitted, weighting.weights)
        local = np.maximum(level * fitted, floor)
        return local, np.maximum(level * left_out, floor) / local


def mean_size(sizes: Floats, counts: Floats) -> float:
    """The mean of absolute residuals, with outliers drawn in."""
    return float(counts @ winsorized(sizes, counts) / counts.sum())


def winsorized(sizes: Floats, counts: Floats) -> Floats:
    """Absolute residuals, with none far beyond the others."""
    return np.minimum(sizes, _OUTLIER * bulk_range(sizes, 0.5, counts))
