"""The posterior at one tau."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from triqr._core.arrays import Floats, weighted_quantile, weighted_quantiles
from triqr._core.caching import kept
from triqr._core.team import team
from triqr.engine.empirical_bayes import bounded, cross_validated, empirical_bayes
from triqr.engine.lambdas import Translation
from triqr.engine.loss import SmoothedLoss
from triqr.engine.posterior import Posterior, posterior_given
from triqr.engine.smoothness import Smoothness

_BANDWIDTH = 0.3
"""The usual bandwidth at a tau, in mean absolute residuals. A wider kernel predicts as well, but
its bands cover worse."""
_OF_LOGISTIC = 0.5
"""In a sparse tail, the bandwidth is this share of the scale of the logistic law that has the
residuals' density at tau."""
_FEW = 15
"""The tail's bandwidth applies in full with up to this many rows beyond tau. With more, it shrinks
as the square root of their number."""
_FAR_STEPS = 100
"""The most steps to the mode after the prior has been rescaled, which may move the mode far."""


@dataclass(frozen=True, eq=False)
class QuantilePosterior:
    """The posterior at one tau (`own`), and that of the median, from which it borrows."""

    smoothness: Smoothness
    own: Posterior
    median: Posterior

    @kept
    def translation(self, growth: float = 1.0) -> Translation:
        """The map to and from the lambdas of an exact fit to `growth` times the rows."""
        return Translation(self.own, self.smoothness.dependence.unit, growth)

    def rescaled(self, factors: Floats | float, weights: Floats) -> "QuantilePosterior":
        """Refit both posteriors, with each precision times its factor and these row weights."""
        weighting, counts = self.own.loss.weighting, weights / self.smoothness.dependence.unit
        if not np.array_equal(counts, weighting.counts):
            weighting = replace(weighting, counts=counts)
        elif np.all(factors == 1):
            return self
        parts = []
        for old in (self.own, self.median):
            working, loss = old.working, replace(old.loss, weighting=weighting)
            penalties = bounded(working, factors * old.penalties, old.loss)
            parts.append(posterior_given(working, loss, penalties, old.coef, None, _FAR_STEPS))
        return QuantilePosterior(self.smoothness, *parts)


@team()
def posterior_at(base: Smoothness, tau: float) -> QuantilePosterior:
    """Start from the median, shifted by the scale, and iterate to the fixed point at `tau`."""
    median, scales, counts = base.median, base.median.loss.scales, base.median.loss.counts
    standardized = median.noise / scales
    working, bandwidth = median.working, _BANDWIDTH
    if working.settings.tail_kernel:
        bandwidth = max(bandwidth, _tail_bandwidth(standardized, counts, tau))
    loss = replace(median.loss, tau=tau, bandwidth=bandwidth)
    loss = loss.correlated(base.dependence.correlation)
    shift = weighted_quantile(standardized, counts, tau)
    coef = median.coef + shift * median.loss.size * base.spread
    calibrated = loss.calibrated(median.noise - shift * scales)
    at_tau = posterior_given(working, calibrated, median.penalties, coef, median)
    if not median.interpolates:
        at_tau = empirical_bayes(at_tau, partial(_calibrated, loss), working.settings.tau_rounds)
        at_tau = cross_validated(at_tau)
    return QuantilePosterior(base, at_tau, median)


@team()
def at_lambdas(
    found: QuantilePosterior, lams: Mapping[str, float | None], weights: Floats, growth: float = 1.0
) -> QuantilePosterior:
    """The posterior at the lambdas that are not None, with every row at its full weight."""
    given = np.array([lams[name] for name in found.own.working.lambdas], np.float64)
    if np.isnan(given).all():
        return found.rescaled(found.translation(growth).growth_factors, weights)
    return found.rescaled(
        found.translation(growth).precisions(given) / found.own.precisions, weights
    )


def _calibrated(loss: SmoothedLoss, fit: Posterior) -> SmoothedLoss:
    if not fit.rests_on_few_rows:
        return loss.calibrated(fit.noise)
    return loss.calibrated(fit.noise_in(fit.left_out(fit.loss, fit.residuals)))


def _tail_bandwidth(standardized: Floats, counts: Floats, tau: float) -> float:
    """A bandwidth wide enough to hold a few residuals where they thin out: equation (12)."""
    span = min(tau, 1 - tau)
    low, high = weighted_quantiles(standardized, counts, [tau - span / 2, tau + span / 2])
    logistic_scale = tau * (1 - tau) * (high - low) / span
    return _OF_LOGISTIC * logistic_scale * min(1.0, _FEW / (span * counts.sum())) ** 0.5
