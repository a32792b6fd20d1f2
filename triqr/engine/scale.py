"""The local scale of the residuals."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from triqr._core.arrays import Floats
from triqr._core.outliers import bulk_range
from triqr.engine.loss import SmoothedLoss
from triqr.engine.posterior import (
    FOR_PILOT,
    Posterior,
    empirical_bayes,
    first_penalties,
    posterior_given,
)
from triqr.engine.working import WorkingModel
from triqr.model.correlation import Correlation

_TAU, _BANDWIDTH = 0.75, 0.5
"""With these, the smoothed loss of ``log |r|`` is the likelihood of the scale of Student's t(3),
which no outlier can drag far."""
_MOST_CONTRAST = 50.0
"""No scale is less than the mean one over this, or a zero residual would have endless weight."""
_STIFF_START = 100.0
"""The first prior of the scale outweighs the data by this much: scales vary slowly."""
_NOISE_FREE = 1e-4
"""The scale, in spreads of the response, that stands in where there is no noise."""
_AT_POINT_MASS = 0.5
"""In spreads, times the square of the commonest value's share, so that chance ties add nothing."""
_OUTLIER = 3.0
"""In upper quartiles of the absolute residuals: under 0.1% of normal ones lie beyond."""
_MOST_LOG = 30.0
"""Keeps the exponential finite where a log scale is extrapolated."""


class Scale(NamedTuple):
    """The local mean absolute residual of a new row, as a function of the design's rows."""

    coef: Floats
    level: float
    floor: float

    def at(self, logarithms: Floats) -> Floats:
        """The scale at rows whose ``X @ coef`` is given."""
        return np.maximum(self.level * np.exp(logarithms.clip(-_MOST_LOG, _MOST_LOG)), self.floor)


def fit_scale(
    median: SmoothedLoss,
    working: WorkingModel,
    sizes: Floats,
    noise: Correlation | None,
    start: Posterior | None,
) -> tuple[Scale, Posterior]:
    """Fit the logarithm of the scale to the `sizes` of the median's residuals: equation (11)."""
    counts, least = median.counts * median.trust, least_scale(median.y, median.counts)
    mean = max(mean_size(sizes, counts), least)
    floor = max(mean / _MOST_CONTRAST, least)
    logs = np.log(np.maximum(sizes, floor) / mean)
    loss = SmoothedLoss(logs, np.ones(len(logs)), counts, median.together, _TAU, _BANDWIDTH)
    loss = loss.correlated(noise, lambda z: np.log(np.abs(z)))
    if start:  # Its predictions stay, and the responses are new.
        start = replace(start, held_out=start.held_out + logs - start.loss.y)
    else:
        penalties = _STIFF_START * first_penalties(working, counts)
        flat = np.zeros(working.design.shape[1])
        start = posterior_given(working, loss.calibrated(logs), penalties, flat)
    found = empirical_bayes(start, loss.calibrated, FOR_PILOT)
    shape = Scale(found.coef, 1.0, 0.0).at(found.fitted)
    return Scale(found.coef, mean_size(sizes / shape, counts), floor), found


def mean_size(sizes: Floats, counts: Floats) -> float:
    """The mean of absolute residuals, with outliers drawn in."""
    return float(np.average(winsorized(sizes, counts), weights=counts))


def winsorized(sizes: Floats, counts: Floats) -> Floats:
    """Absolute residuals, with none far beyond the others."""
    return np.minimum(sizes, _OUTLIER * bulk_range(sizes, 0.5, counts))


def least_scale(y: Floats, counts: Floats) -> float:
    """A floor under the scale. It rises with a point mass, which has no density to measure."""
    share = np.bincount(np.unique(y, return_inverse=True)[1], counts).max() / counts.sum()
    return max(_NOISE_FREE, _AT_POINT_MASS * float(share) ** 2)
