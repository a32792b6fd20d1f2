"""One tail of each row's law, beyond its outermost fitted quantile.

A response's distance beyond that quantile, over a width of its row, is its excess. All rows pool
their excesses. The tail follows their own quantiles for as long as enough of them are left, and
from there the generalized Pareto law, which extreme value theory gives for any tail's far end.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel, log_ndtr, ndtr, ndtri_exp

from triqr._core.arrays import EPS, Floats, weighted_quantiles

_FEWEST_EXCEEDANCES = 100
"""The Pareto law is fitted to at least this many excesses, if there are so many, which give its
shape to within about 0.1. In a large sample it gets the square root of the sample size."""
_STEP = 0.25
"""The distance between the knots that follow the excesses, in normal scores."""
_SHAPES = -1.0, 1.5
"""The bounds on the Pareto shape: from a uniform law's to one heavier than Cauchy's."""
_SHAPE_PRIOR = 0.25
"""The standard deviation of a prior about the shape that the anchors suggest."""
_SCALE_PRIOR = 0.3
"""The prior standard deviation of the log Pareto scale, about the value that would make the density
continuous."""
_GRID = np.linspace(-4, 4, 11)
"""Where the posterior is evaluated along each parameter, in standard deviations from its mean."""
_REFINEMENTS = 3
"""The number of grids. Each is centred on the last one's posterior, and at least half as wide."""
_GROSS = 1e-3
"""The share of the exceedances that may be gross errors, which must not make a tail look heavy."""
_LEAST_SLOPE = 0.1
"""A bounded tail (negative shape) continues as an exponential one once its slope has fallen to this
share of its first value. No sample can show where a tail ends, and a response beyond the estimated
end must still have a score."""
_MOST_JUDGED = 300
"""More exceedances are represented by this many of their quantiles."""


class Tail(NamedTuple):
    """The excess as a function of the normal score, both counted outwards."""

    scores: Floats
    excesses: Floats
    """The excess at each of the `scores`. The first is zero."""
    scale: float
    """The scale of the generalized Pareto law that takes over beyond the last of the `scores`."""
    shape: float

    def excess_at(self, scores: Floats) -> Floats:
        """The excess whose tail probability is that of a standard normal at each score."""
        rarity = np.maximum(log_ndtr(-self.scores[-1]) - log_ndtr(-scores), 0.0)
        curved = np.minimum(rarity, _reach(self.shape))
        beyond = curved * exprel(self.shape * curved) + _LEAST_SLOPE * (rarity - curved)
        return np.interp(scores, self.scores, self.excesses) + self.scale * beyond

    def score_at(self, excesses: Floats) -> Floats:
        """The inverse of `excess_at`."""
        rarity = _rarity(np.maximum(excesses - self.excesses[-1], 0.0) / self.scale, self.shape)[0]
        beyond = -ndtri_exp(log_ndtr(-self.scores[-1]) - rarity)
        return np.where(rarity > 0, beyond, np.interp(excesses, self.excesses, self.scores))


class Approach(NamedTuple):
    """The excess as a function of the score, where a tail starts."""

    score: float
    slope: float
    growth: float
    """The derivative of the slope's logarithm. It is 0 for a normal law."""


def fit_tail(excesses: Floats, counts: Floats, approach: Approach, size: float) -> Tail:
    """The tail of the positive `excesses` among `size` observations."""
    edge, slope, growth = approach
    scores = np.arange(edge, edge + 6, _STEP)
    shares = ndtr(-scores) / ndtr(-edge)
    count = max(int(np.sum(shares * counts.sum() >= max(_FEWEST_EXCEEDANCES, size**0.5))), 1)
    knots = np.zeros(count)
    if count > 1:
        knots[1:] = weighted_quantiles(excesses, counts, 1 - shares[1:count])
        slope = (knots[-1] - knots[max(count - 3, 0)]) / (_STEP * min(count - 1, 2)) or slope
    last, is_beyond = scores[count - 1], excesses > knots[-1]
    # The prior's centre: the scale and shape that keep the slope and its growth continuous.
    hazard = np.exp(-log_ndtr(-last) - last**2 / 2) / np.sqrt(2 * np.pi)
    unit, expected = slope / hazard, max((growth - hazard + last) / hazard, _SHAPES[0] / 2)
    scale, shape = _pareto((excesses[is_beyond] - knots[-1]) / unit, counts[is_beyond], expected)
    return Tail(scores[:count], knots, float(unit * scale), shape)


def _pareto(exceedances: Floats, counts: Floats, expected: float) -> tuple[float, float]:
    """The generalized Pareto law's scale and shape: posterior means, on finer and finer grids."""
    if len(exceedances) > _MOST_JUDGED:
        levels = np.arange(1, _MOST_JUDGED + 1) / (_MOST_JUDGED + 1)
        exceedances = weighted_quantiles(exceedances, counts, levels)
        counts = np.full(_MOST_JUDGED, counts.sum() / _MOST_JUDGED)
    gross = _GROSS / (1 + exceedances) / (1 + np.log1p(exceedances)) ** 2
    prior = means = np.array([0.0, expected])
    prior_sds = deviations = np.array([_SCALE_PRIOR, _SHAPE_PRIOR])
    for _ in range(_REFINEMENTS if len(exceedances) else 0):
        axes = means[:, None] + deviations[:, None] * _GRID
        grid = np.array(np.meshgrid(axes[0], axes[1].clip(*_SHAPES))).reshape(2, -1, 1)
        rarity, slopes = _rarity(exceedances / np.exp(grid[0]), grid[1])
        log_posterior = np.log(np.exp(-rarity - grid[0]) * slopes + gross) @ counts
        log_posterior -= np.sum(((grid[:, :, 0].T - prior) / prior_sds) ** 2, axis=1) / 2
        chances = np.exp(log_posterior - log_posterior.max())
        means = np.average(grid[:, :, 0], 1, chances)
        posterior_sds = np.sqrt(np.average((grid[:, :, 0].T - means) ** 2, 0, chances))
        deviations = np.maximum(posterior_sds, deviations / 2)
    return float(np.exp(means[0])), float(means[1])


def _reach(shape: float) -> float:
    """The `_rarity` at which a bounded tail's slope has fallen to `_LEAST_SLOPE`."""
    return np.log(_LEAST_SLOPE) / shape if shape < 0 else np.inf


def _rarity(exceedances: Floats, shapes: Floats | float) -> tuple[Floats, Floats]:
    """Minus the log of the chance of passing each exceedance at the scale 1, and its derivative."""
    shapes = np.where(np.abs(shapes) < EPS, EPS, shapes)
    curved = np.minimum(exceedances, np.where(shapes < 0, (_LEAST_SLOPE - 1) / shapes, np.inf))
    rises = shapes * curved
    return np.log1p(rises) / shapes + (exceedances - curved) / _LEAST_SLOPE, 1 / (1 + rises)
