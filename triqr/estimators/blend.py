"""The smoothed quantile: a blend of three fits, shifted until the share tau of new rows is below.

The fit at tau is the most efficient where the tail has a shape of its own, and the shifted median
where it has not. The third is close to the exact fit, which needs no model of the noise.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple, Protocol

import numpy as np

from triqr._core.arrays import Flags, Floats, weighted_quantile
from triqr._core.caching import kept
from triqr._core.team import team
from triqr.engine.loss import POINT_MASS_BANDWIDTH, SmoothedLoss
from triqr.engine.meshes.limiter import without_overshoot
from triqr.engine.mode import Mode, ObjectiveInMemory, find_mode
from triqr.engine.posterior import Posterior
from triqr.engine.quantile import QuantilePosterior
from triqr.engine.smoothness import Smoothness
from triqr.engine.working import TINY, WorkingModel
from triqr.model.estimate import check_loss
from triqr.solver.settings import Settings

_MOST_STEPS = 1000
"""The most steps to a mode, unless `max_iter` is given. A mode takes about ten, or a hundred at
point masses."""
_SHARP = 0.3
"""The third fit's bandwidth is this share of the usual one, which leaves a tenth of the kernel's
bias."""
_PARTS = 6
"""The candidate blends give each fit a share in steps of one over this. The blend that is used is
their weighted mean, so it is not confined to that grid."""
_LEAST_SPREAD = 0.1
"""The floor under a row's spread, as a share of its scale. The spread is a sum of terms that
approximates a product of terms, so it can fall to zero."""
_RESTING = 10.0
"""A fit rests on a point mass if it is within this many widths of the mass's narrow kernel. That
covers every tau from 1e-4."""
_HOLD = 1e4
"""The factor on the weight of a row where the fit rests on a point mass, which holds the blend
there."""


class JudgedRows(NamedTuple):
    """The rows whose leave-one-out residuals judge the fits."""

    y: Floats
    counts: Floats
    scales: Floats
    """The scale of the noise, which sets the kernel's widths."""
    spreads: Floats
    """The spread of a new row about the fit, which sets the shift."""


class Ingredient(NamedTuple):
    """One of the fits that are blended."""

    mode: Mode
    held_out: Floats
    """The fit's leave-one-out residuals at the `JudgedRows`."""


class Observations(Protocol):
    """All the rows, of which a posterior may hold only a sample."""

    @property
    def growth(self) -> float:
        """The total weight of all rows over that of the sample."""

    def fit(self, prior: Posterior, loss: SmoothedLoss, most: int, enough: float) -> Ingredient:
        """The mode of `loss` on all the rows, with the precisions of `prior` and from its mode."""

    def judged(self, loss: SmoothedLoss, spread: Floats) -> JudgedRows:
        """The rows that `Ingredient.held_out` covers, given the coefficients of their spread."""


class OwnRows(NamedTuple):
    """The `Observations` of a posterior that was fitted to all the rows, and not to a sample."""

    smoothness: Smoothness
    growth: float = 1.0

    def fit(self, prior: Posterior, loss: SmoothedLoss, most: int, enough: float) -> Ingredient:
        working, precisions = prior.working, prior.precisions
        objective = ObjectiveInMemory(working, loss, precisions, prior.coef)
        mode = find_mode(
            objective, working.factorize(loss, precisions).solve, prior.coef, most, enough
        )
        return Ingredient(mode, prior.left_out(loss, objective.residuals))

    def judged(self, loss: SmoothedLoss, spread: Floats) -> JudgedRows:
        working = self.smoothness.median.working
        spreads = working.fitted(spread)
        spreads *= self.smoothness.scale_changes if working.settings.left_out_scales else 1.0
        return JudgedRows(loss.y, self.smoothness.dependence.counts, loss.scales, spreads)


class Blend(NamedTuple):
    """The smoothed quantile and its posterior, in units of the model's spread."""

    posterior: QuantilePosterior
    coef: Floats
    variances: Floats
    """The posterior variance of each bend, given all the rows."""
    gap: float
    """The greatest of the modes' decrements, per observation."""
    steps: int
    median_share: float
    """The share of the shifted median in the blend."""
    growth: float = 1.0

    @property
    def relative_error(self) -> float:
        """The blend's standard error over that of the fit at tau.

        The errors of the fit at tau and of the median are taken to be perfectly correlated.
        """
        at_tau, median = self.posterior.own.loss, self.posterior.median.loss
        ratio = min(np.sqrt(at_tau.level / median.level), 1.0)
        return float(1 - self.median_share * (1 - ratio))


@team()
def smoothed_quantile(
    posterior: QuantilePosterior, rows: Observations, settings: Settings
) -> Blend:
    """Blend the three fits and shift the result: equations (16) to (18)."""
    at_tau, median, smoothness = posterior.own, posterior.median, posterior.smoothness
    working, rules = at_tau.working, at_tau.working.settings
    masses = smoothness.point_masses
    size = rows.growth * at_tau.loss.counts.sum()
    search = masses, settings.max_iter or _MOST_STEPS, settings.tol * size
    fits = [
        (at_tau, False),
        *[(median, False)] * rules.blends_median,
        *[(at_tau, True)] * rules.blends_plain,
    ]
    ingredients = [_ingredient(prior, rows, is_plain, *search) for prior, is_plain in fits]
    modes, held_out = (
        [fit.mode for fit in ingredients],
        np.array([fit.held_out for fit in ingredients]),
    )
    grown = replace(at_tau.loss, learning_rate=rows.growth * at_tau.loss.learning_rate)
    spread_coef = smoothness.spread
    if rows.growth != 1 or median is not smoothness.median:
        spread_coef = smoothness.spread_under(median, rows.growth)
    judged, coef, median_share = rows.judged(median.loss, spread_coef), modes[0].coef, 0.0
    not_resting = ~_resting(judged.y - held_out[0], judged.scales, at_tau.loss, masses)[0]
    if judged.counts[not_resting].any():
        judged = JudgedRows(*(column[not_resting] for column in judged))
        shares, shift = _weighed(held_out[:, not_resting], judged, at_tau.loss, at_tau.inflation)
        blended = without_overshoot(working, shares @ np.array([mode.coef for mode in modes]))
        blended = blended + rules.shift * shift * spread_coef
        applied = _applied_share(working, judged.counts.sum()) if rules.few_rows else 1.0
        coef = coef + applied * (blended - coef)
        median_share = applied * float(shares[1]) if rules.blends_median else 0.0
    resting, nearest = _resting(
        working.fitted(modes[0].coef), at_tau.loss.scales, at_tau.loss, masses
    )
    if resting.any():
        misses = resting * (nearest - working.fitted(coef))
        weights = grown.information * np.where(resting, _HOLD, 1.0)
        right = working.design.observed.tdot(weights * misses)
        correction = working.factorize(weights, at_tau.precisions, is_reused=False).solve(right)
        coef = coef + without_overshoot(working, correction)
    variances = (
        at_tau.variances if rows.growth == 1 else working.bend_variances(grown, at_tau.precisions)
    )
    gap, steps = max(mode.decrement for mode in modes) / size, max(mode.steps for mode in modes)
    return Blend(posterior, coef, variances, gap, steps, median_share, rows.growth)


@kept
def _ingredient(
    prior: Posterior,
    rows: Observations,
    is_plain: bool,
    masses: tuple[float, ...],
    most: int,
    enough: float,
) -> Ingredient:
    """One of the fits of equation (16). The median's is cached, since all taus share it."""
    loss = replace(prior.loss, point_masses=masses)
    if is_plain:
        loss = replace(loss, weighting=loss.weighting.plain, bandwidth=_SHARP * loss.bandwidth)
    return rows.fit(prior, loss, most, enough)


def _weighed(
    held_out: Floats, rows: JudgedRows, loss: SmoothedLoss, inflation: float
) -> tuple[Floats, float]:
    """Each fit's share, equation (17), and the shift of the blend, equation (18).

    A shift to the tau-quantile of the leave-one-out residuals removes both the kernel's bias and
    the fit's optimism. The shares are a posterior mean, with the loss that remains as a likelihood.
    """
    tau, spreads = loss.tau, np.maximum(rows.spreads, _LEAST_SPREAD * rows.scales)
    standardized = held_out / spreads
    shifted = standardized - [[weighted_quantile(row, rows.counts, tau)] for row in standardized]
    splits = product(range(_PARTS + 1), repeat=len(held_out))
    blends = np.array([split for split in splits if sum(split) == _PARTS]) / _PARTS
    weights = rows.counts * spreads / np.average(rows.scales, weights=rows.counts)
    losses = np.array([check_loss(shares @ shifted, tau, weights) for shares in blends])
    rate = loss.density / (tau * (1 - tau)) / inflation
    evidence = np.exp(-rate * (losses - losses.min()))
    shares = evidence @ blends / evidence.sum()
    return shares, weighted_quantile(shares @ standardized, rows.counts, tau)


def _applied_share(working: WorkingModel, count: float) -> float:
    """The share of the blend and shift that is applied.

    With under two rows per unpenalized coefficient, leverages average over a half, and the fit
    without a row says nothing of the fit with it.
    """
    free = working.unpenalized
    spare = max(count - 2 * free, 0.0) ** 2
    return float(spare / (spare + free**2 + TINY))


def _resting(
    fitted: Floats, scales: Floats, loss: SmoothedLoss, masses: Sequence[float]
) -> tuple[Flags, Floats]:
    """Which rows' fit rests on a point mass and may not be moved, and the mass nearest each row."""
    if not len(masses):
        return np.zeros(len(fitted), bool), fitted
    nearest = np.take(masses, np.searchsorted(np.add(masses[1:], masses[:-1]) / 2, fitted))
    widths = POINT_MASS_BANDWIDTH * loss.bandwidth * scales
    return np.abs(fitted - nearest) < _RESTING * widths, nearest
