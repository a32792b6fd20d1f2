"""One tail of each row's law, beyond its outermost fitted quantile.

A response's distance beyond that quantile, over a width of its row, is its excess. All rows pool
their excesses. The tail follows their own quantiles for as long as enough of them are left, and
from there the generalized Pareto law, which extreme value theory gives for any tail's far end.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel, log_ndtr, ndtr, ndtri_exp

from triqr._core.arrays import Floats, weighted_quantiles

_FEWEST_EXCEEDANCES = 100
"""So many give the Pareto shape to within about 0.1. A large sample leaves the root of its size."""
_STEP = 0.25
"""The distance between the knots that follow the excesses, in normal scores."""
_SHAPES = np.arange(-20, 31) / 20
"""The shapes that are tried: from that of a uniform law to one heavier than Cauchy's."""
_SHAPE_PRIOR = 0.25
"""The standard deviation of a prior about the shape that the anchors suggest."""
_LOG_SCALES = np.arange(-30, 31) / 12
"""The logarithms of the scales that are tried, over the one that keeps the density continuous."""
_SCALE_PRIOR = 0.3
"""The standard deviation of a prior on that logarithm."""
_GROSS = 1e-3
"""The share of the exceedances that may be gross errors, which must not make a tail look heavy."""
_LEAST_SLOPE = 0.1
"""A tail with an end goes on as an exponential one once its slope has fallen to this share. No
sample can show where it ends, and a response beyond that place must still have a score."""
_MOST_JUDGED = 300
"""More exceedances are represented by this many of their quantiles."""


class Tail(NamedTuple):
    """The excess as a function of the normal score, both counted outwards."""

    scores: Floats
    excesses: Floats
    """At those scores. The first is zero."""
    scale: float
    """The generalized Pareto law's, beyond the last of them."""
    shape: float

    def excess_at(self, scores: Floats) -> Floats:
        """The excess that is passed with the same chance as each score is by a standard normal."""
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
    # The scale and the shape with which the tail would go on as it arrives.
    hazard = np.exp(-log_ndtr(-last) - last**2 / 2) / np.sqrt(2 * np.pi)
    unit, expected = slope / hazard, max((growth - hazard + last) / hazard, _SHAPES[0] / 2)
    scale, shape = _pareto((excesses[is_beyond] - knots[-1]) / unit, counts[is_beyond], expected)
    return Tail(scores[:count], knots, float(unit * scale), shape)


def _pareto(exceedances: Floats, counts: Floats, expected: float) -> tuple[float, float]:
    """The posterior mean of the generalized Pareto law's log scale and shape, on a grid."""
    if len(exceedances) > _MOST_JUDGED:
        levels = np.arange(1, _MOST_JUDGED + 1) / (_MOST_JUDGED + 1)
        exceedances = weighted_quantiles(exceedances, counts, levels)
        counts = np.full(_MOST_JUDGED, counts.sum() / _MOST_JUDGED)
    ratios = np.outer(np.exp(-_LOG_SCALES), exceedances)
    gross = _GROSS / (1 + exceedances) / (1 + np.log1p(exceedances)) ** 2
    logs = (
        -(((_SHAPES[:, None] - expected) / _SHAPE_PRIOR) ** 2 + (_LOG_SCALES / _SCALE_PRIOR) ** 2)
        / 2
    )
    for own, shape in zip(logs, _SHAPES, strict=True):
        rarity, slopes = _rarity(ratios, shape)
        own += np.log(np.exp(-rarity - _LOG_SCALES[:, None]) * slopes + gross) @ counts
    chances = np.exp(logs - logs.max())
    chances /= chances.sum()
    return float(np.exp(chances.sum(axis=0) @ _LOG_SCALES)), float(chances.sum(axis=1) @ _SHAPES)


def _reach(shape: float) -> float:
    """The rarity at which the slope has fallen to its least."""
    return np.log(_LEAST_SLOPE) / shape if shape < 0 else np.inf


def _rarity(exceedances: Floats, shape: float) -> tuple[Floats, Floats]:
    """Minus the log of the chance of passing each exceedance at the scale 1, and its derivative."""
    if not shape:
        return exceedances, np.ones(exceedances.shape)
    curved = np.minimum(exceedances, (_LEAST_SLOPE - 1) / shape) if shape < 0 else exceedances
    straight = (exceedances - curved) / _LEAST_SLOPE if shape < 0 else 0.0
    return np.log1p(shape * curved) / shape + straight, 1 / (1 + shape * curved)
