"""What the forecast of a panel's series gains in variance from the swings of that series alone."""

import numpy as np

from triqr._core.arrays import Floats
from triqr.model.correlation import Component


def own_swings(noise: Component, span: float, distances: Floats) -> Floats:
    """The variance to add at `distances` beyond the data, as a share of the residuals' variance.

    A series that was seen for the time `span` has its level fitted to the mean of its swings. The
    residuals then understate the swings by the variance of that mean, and a forecast errs by it
    too. For quick swings this vanishes. For a random walk it is ``1 + 6 * distances / span``.
    """
    ranges = span / noise.range
    with_end = -np.expm1(-ranges) / ranges  # The covariance of the mean with the last swing.
    of_mean = 2 * (1 - with_end) / ranges
    excesses = 2 * (of_mean - with_end * np.exp(-distances / noise.range))
    return noise.share * excesses / (1 - of_mean)
