"""The smoothed quantile: a blend of three fits, shifted until the share tau of new rows is below.

The fit at tau is the most efficient where the tail has a shape of its own, and the shifted median
where it has not. The third is close to the exact fit, which needs no model of the noise.
"""

from dataclasses import replace
from itertools import product
from typing import NamedTuple, Protocol

import numpy as np

from triqr._core.arrays import Flags, Floats, weighted_quantile
from triqr._core.team import team
from triqr.engine.locality import without_overshoot
from triqr.engine.loss import POINT_MASS_BANDWIDTH, SmoothedLoss
from triqr.engine.mode import Judging, RowsInMemory, find_mode
from triqr.engine.posterior import Posterior
from triqr.engine.quantile import QuantilePosterior
from triqr.engine.smoothness import Smoothness
from triqr.engine.spread import widened
from triqr.engine.working import TINY, WorkingModel
from triqr.model.estimate import check_loss
from triqr.model.ties import point_masses
from triqr.solver.settings import Settings

_MOST_STEPS = 200
"""Newton steps, unless `max_iter` is given. A fit takes about five, or some dozens with point
masses."""
_SHARP = 0.3
"""The third fit's share of the bandwidth, which leaves a tenth of the kernel's bias."""
_PARTS = 6
"""Blends are weighed in sixths. Their mean is finer than that."""
_LEAST_SPREAD = 0.1
"""The least spread, as a share of the scale. A sum of terms can fall to zero where it stands in for
a product."""
_RESTING = 10.0
"""A fit within this many of its kernel's widths rests on a point mass, at any tau from 1e-4."""
_HOLD = 1e4
"""The weight of a row where the fit rests, against the others'."""


class JudgedRows(NamedTuple):
    """The rows whose leave-one-out residuals judge the fits."""

    y: Floats
    counts: Floats
    scales: Floats
    """The scale of the noise, which sets the kernel's widths."""
    spreads: Floats
    """The spread of a new row about the fit, which sets the shift."""


class Observations(Protocol):
    """All the rows, of which a posterior may hold only a sample."""

    @property
    def growth(self) -> float:
        """The total weight of all rows over that of the sample."""

    def likelihood(self, loss: SmoothedLoss) -> Judging:
        """A loss of the sample, on all the rows."""

    def judged(self, loss: SmoothedLoss, spread: Floats) -> JudgedRows:
        """The rows that `Judging.held_out` covers, given the coefficients of their spread."""


class OwnRows(NamedTuple):
    """The observations, where the pilot holds them all."""

    smoothness: Smoothness
    growth: float = 1.0

    def likelihood(self, loss: SmoothedLoss) -> Judging:
        return RowsInMemory(self.smoothness.median.working, loss)

    def judged(self, loss: SmoothedLoss, spread: Floats) -> JudgedRows:
        spreads = self.smoothness.median.working.fitted(spread) * self.smoothness.scale_changes
        spreads *= np.prod([widening.rows for widening in self.smoothness.widenings], axis=0)
        return JudgedRows(loss.y, self.smoothness.dependence.counts, loss.scales, spreads)


class Blend(NamedTuple):
    """The smoothed quantile with the quadratic about it, in units of the model's spread."""

    posterior: QuantilePosterior
    coef: Floats
    information: Floats
    decrement: float
    """The greatest of Newton's last steps, squared, in standard errors."""
    steps: int
    median_share: float

    @property
    def relative_error(self) -> float:
        """The blend's standard error over that of the fit at tau, if two fits' errors add up."""
        own, median = self.posterior.own.loss, self.posterior.median.loss
        ratio = min(np.sqrt(own.information.sum() / median.information.sum()), 1.0)
        return float(1 - self.median_share * (1 - ratio))


@team()
def smoothed_quantile(
    posterior: QuantilePosterior, rows: Observations, settings: Settings
) -> Blend:
    """Equations (16) to (18)."""
    own, median, working = posterior.own, posterior.median, posterior.own.working
    masses = point_masses(own.loss.y, posterior.smoothness.dependence.counts)
    modes, held_out = [], []
    for start, loss in _candidates(own, median):
        likelihood = rows.likelihood(replace(loss, point_masses=tuple(masses)))
        most = settings.max_iter or _MOST_STEPS
        modes.append(find_mode(likelihood, start.precisions, start.coef, most, settings.tol))
        held_out.append(likelihood.held_out(modes[-1].coef, start.precisions))
    spread = _spread(posterior.smoothness, median, rows.growth)
    judged, coef, median_share = rows.judged(median.loss, spread), modes[0].coef, 0.0
    free = ~_resting(judged.y - held_out[0], judged.scales, own.loss, masses)[0]
    if judged.counts[free].any():
        judged = JudgedRows(*(column[free] for column in judged))
        shares, shift = _weighed(np.array(held_out)[:, free], judged, own.loss)
        blended = without_overshoot(working, shares @ np.array([mode.coef for mode in modes]))
        blended += shift * widened(
            working, spread, posterior.smoothness.local_scales, posterior.smoothness.widenings
        )
        trust = _trust(working, judged.counts.sum())
        coef, median_share = coef + trust * (blended - coef), trust * float(shares[1:2].sum())
    resting, nearest = _resting(working.fitted(modes[0].coef), own.loss.scales, own.loss, masses)
    if resting.any():
        misses = resting * (nearest - working.fitted(coef))
        weights = rows.growth * own.loss.information * np.where(resting, _HOLD, 1.0)
        coef = coef + without_overshoot(working, working.smooth(misses, weights, own.precisions))
    decrement, steps = max(mode.decrement for mode in modes), max(mode.steps for mode in modes)
    return Blend(
        posterior, coef, rows.growth * own.loss.information, decrement, steps, median_share
    )


def _candidates(own: Posterior, median: Posterior) -> list[tuple[Posterior, SmoothedLoss]]:
    """Each fit's prior and loss, equation (16). At tau, at the median, and the plain one."""
    mean_scale = float(np.average(own.loss.scales, weights=own.loss.counts))
    plain = replace(own.loss, sharpness=_SHARP, common_scale=mean_scale)
    return [(own, own.loss), (median, median.loss), (own, plain)]


def _spread(smoothness: Smoothness, median: Posterior, growth: float) -> Floats:
    """The coefficients that come closest to the local scale. A shift can only follow these."""
    information = growth * median.loss.information
    return median.working.smooth(smoothness.local_scales, information, median.precisions)


def _weighed(held_out: Floats, rows: JudgedRows, loss: SmoothedLoss) -> tuple[Floats, float]:
    """Each fit's share, equation (17), and the shift of the blend, equation (18).

    A shift to the tau-quantile of the leave-one-out residuals removes both the kernel's bias and
    the fit's optimism. The shares are a posterior mean, with the loss that remains as a likelihood.
    """
    tau, spreads = loss.tau, np.maximum(rows.spreads, _LEAST_SPREAD * rows.scales)
    standard = held_out / spreads
    shifted = standard - [[weighted_quantile(row, rows.counts, tau)] for row in standard]
    splits = product(range(_PARTS + 1), repeat=len(held_out))
    blends = np.array([split for split in splits if sum(split) == _PARTS]) / _PARTS
    weights = rows.counts * spreads / np.average(rows.scales, weights=rows.counts)
    losses = np.array([check_loss(shares @ shifted, tau, weights) for shares in blends])
    rate = loss.density / (tau * (1 - tau)) / loss.inflation
    evidence = np.exp(-rate * (losses - losses.min()))
    shares = evidence @ blends / evidence.sum()
    return shares, weighted_quantile(shares @ standard, rows.counts, tau)


def _trust(working: WorkingModel, count: float) -> float:
    """The share of the blend and shift that is applied.

    With under two rows per unpenalized coefficient, leverages average over a half, and the fit
    without a row says nothing of the fit with it.
    """
    free = working.design.shape[1] - working.ranks.sum()
    spare = max(count - 2 * free, 0.0) ** 2
    return float(spare / (spare + free**2 + TINY))


def _resting(
    fitted: Floats, scales: Floats, loss: SmoothedLoss, masses: Floats
) -> tuple[Flags, Floats]:
    """Where the quantile is a point mass, which no blend or shift may move; and the nearest one."""
    if not len(masses):
        return np.zeros(len(fitted), bool), fitted
    nearest = masses[np.searchsorted((masses[1:] + masses[:-1]) / 2, fitted)]
    widths = POINT_MASS_BANDWIDTH * loss.bandwidth * scales
    return np.abs(fitted - nearest) < _RESTING * widths, nearest
