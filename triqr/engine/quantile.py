"""The posterior at one tau."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from triqr._core.arrays import Floats, weighted_quantile
from triqr._core.caching import kept
from triqr._core.team import team
from triqr.engine.lambdas import Translation
from triqr.engine.posterior import (
    FOR_QUANTILE,
    Posterior,
    empirical_bayes,
    posterior_given,
)
from triqr.engine.smoothness import Smoothness

_BANDWIDTH = 0.3
"""In mean absolute residuals. A wider kernel predicts as well, but its bands cover worse."""
_OF_LOGISTIC = 0.5
"""A widened kernel's share of the scale of a logistic law with the same density at tau."""
_FEW = 15
"""With this many rows beyond tau, the kernel widens to hold them. With more it need not."""
_FAR_STEPS = 100
"""Newton steps to the mode under a prior that is far from the one before."""


@dataclass(frozen=True, eq=False)
class QuantilePosterior:
    """The fit at one tau beside the median, from which it borrows."""

    smoothness: Smoothness
    own: Posterior
    median: Posterior

    @kept
    def translation(self, growth: float = 1.0) -> Translation:
        """The map to and from the lambdas of an exact fit to `growth` times the rows."""
        return Translation(self.own, self.smoothness.dependence.unit, growth)

    def rescaled(self, factors: Floats | float, weights: Floats) -> "QuantilePosterior":
        """Both fits again, with each bend's precision times its factor, and with other weights."""
        counts = weights / self.smoothness.dependence.unit
        if np.all(factors == 1) and np.array_equal(counts, self.own.loss.counts):
            return self
        parts = []
        for old in (self.own, self.median):
            working, loss = old.working, replace(old.loss, counts=counts)
            precisions = working.bounded(factors * old.precisions, old.loss.information)
            penalties = old.penalties * (precisions / old.precisions)
            parts.append(posterior_given(working, loss, penalties, old.coef, _FAR_STEPS))
        return QuantilePosterior(self.smoothness, *parts)


@team()
def posterior_at(base: Smoothness, tau: float) -> QuantilePosterior:
    """Start from the median, shifted by the scale, and iterate to the fixed point at `tau`."""
    median, scales, counts = base.median, base.median.loss.scales, base.median.loss.counts
    standard = median.noise / scales
    bandwidth = max(_BANDWIDTH, _tail_bandwidth(standard, counts, tau))
    loss = replace(median.loss, tau=tau, bandwidth=bandwidth)
    loss = loss.correlated(base.dependence.correlation)
    shifts = weighted_quantile(standard, counts, tau) * scales
    coef = median.coef + median.working.smooth(shifts, median.loss.information, median.precisions)
    own = posterior_given(
        median.working, loss.calibrated(median.noise - shifts), median.penalties, coef
    )
    own = own if median.interpolates else empirical_bayes(own, loss.calibrated, FOR_QUANTILE)
    return QuantilePosterior(base, own, median)


@team()
def at_lambdas(
    found: QuantilePosterior, lams: Mapping[str, float | None], weights: Floats, growth: float = 1.0
) -> QuantilePosterior:
    """The posterior at the lambdas that are not None, with every row at its full weight."""
    translation, names = found.translation(growth), found.own.working.lambdas
    wanted = [
        own if lams[k] is None else lams[k]
        for k, own in zip(names, translation.lambdas, strict=True)
    ]
    return found.rescaled(translation.precisions(np.array(wanted)) / found.own.precisions, weights)


def _tail_bandwidth(standard: Floats, counts: Floats, tau: float) -> float:
    """A bandwidth that holds a few of the standardized residuals where they thin out: (12)."""
    span = min(tau, 1 - tau)
    low, high = (weighted_quantile(standard, counts, tau + side * span / 2) for side in (-1, 1))
    logistic_scale = tau * (1 - tau) * (high - low) / span
    return _OF_LOGISTIC * logistic_scale * min(1.0, _FEW / (span * counts.sum())) ** 0.5
