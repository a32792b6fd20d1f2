"""The median: its loss, and its fit on a working model."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from triqr._core.arrays import Floats
from triqr.engine.empirical_bayes import (
    BlockPrior,
    Calibration,
    empirical_bayes,
    first_penalties,
)
from triqr.engine.loss import SmoothedLoss, Weighting
from triqr.engine.posterior import Posterior, posterior_given
from triqr.engine.scale import mean_size
from triqr.engine.settings import EngineSettings
from triqr.engine.working import WorkingModel
from triqr.model.dependence import Dependence
from triqr.model.model import Model

_BANDWIDTHS = 0.5, 1.0, 2.0
"""The bandwidths that the median chooses among, in mean absolute residuals. Under normal noise they
are 92, 98 and over 99% efficient."""
_SHOWS_ITS_TAILS = 400
"""With fewer observations than this the first bandwidth is used, since the estimated efficiencies
err by more than they differ."""
_START_RANGE = 4.0
"""The median starts from least squares, with the responses clipped to within this many spreads of
their centre."""
_FIRST_STIFFNESS = 1.0
"""The first prior weighs this many times as much as the data."""
_NOISE_FREE = 1e-4
"""The scale, in spreads of the response, that stands in where there is no noise."""
_AT_POINT_MASS = 0.5
"""The floor under the scale, in spreads, is this times the squared share of the commonest response.
Squaring makes the floor negligible for chance ties."""


def median_loss(model: Model, dependence: Dependence, settings: EngineSettings) -> SmoothedLoss:
    """The median's loss under a constant scale, in units of the model's spread about its shift."""
    y, together = (model.y - model.shift) / model.spread, dependence.together / dependence.unit
    counts = dependence.counts
    # A point mass has no density to measure, so it raises the floor under the scale.
    share = np.bincount(np.unique(y, return_inverse=True)[1], counts).max() / counts.sum()
    least = max(_NOISE_FREE, _AT_POINT_MASS * float(share) ** 2 * settings.floor_at_mass)
    weighting = Weighting(counts, together, np.ones(len(y)))
    return SmoothedLoss(y, weighting, 0.5, _BANDWIDTHS[0], least_scale=least)


def fit_median(
    working: WorkingModel,
    loss: SmoothedLoss,
    priors: Mapping[str, BlockPrior] = {},
    fitted: Floats | None = None,
    rounds: int | None = None,
    similar: Posterior | None = None,
) -> Posterior:
    """Fit the median, from the `priors` of any earlier fit.

    If that fit's `fitted` values are given, `loss` must be sized to its residuals.
    """
    penalties = first_penalties(working, loss, _FIRST_STIFFNESS, priors.items())
    centre = (working.model.centre - working.model.shift) / working.model.spread
    start = loss.y.clip(centre - _START_RANGE, centre + _START_RANGE) if fitted is None else fitted
    coef, sized = working.smooth(start, loss, penalties.sum(axis=0)), loss
    if fitted is None:
        sized = sized_to(working, loss, loss.y - working.fitted(coef))
    first = posterior_given(working, sized, penalties * (sized.level / loss.level), coef, similar)
    return empirical_bayes(first, calibration(loss), rounds)


def calibration(loss: SmoothedLoss) -> Calibration:
    """The function that recalibrates the median's loss on each round's residuals."""
    return lambda posterior: sized_to(posterior.working, loss, posterior.noise)


def sized_to(working: WorkingModel, loss: SmoothedLoss, noise: Floats) -> SmoothedLoss:
    """The loss with its size, bandwidth and learning rate fitted to the residuals `noise`.

    The bandwidth with the most information is chosen, which is a wide one under light tails.
    """
    scales = loss.weighting.scales
    size = max(mean_size(np.abs(noise) / scales, loss.counts), loss.least_scale / scales.min())
    tries_all = working.settings.kernel_choice and loss.counts.sum() >= _SHOWS_ITS_TAILS
    bandwidths = _BANDWIDTHS[: None if tries_all else 1]
    losses = [replace(loss, size=size, bandwidth=h).calibrated(noise) for h in bandwidths]
    return max(losses, key=lambda candidate: candidate.level)
