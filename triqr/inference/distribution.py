"""From a few quantiles per row to the place of a response in its row's distribution."""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel, ndtri

from triqr._core.arrays import EPS, Floats

_SKEWS = np.arange(-30, 61) / 20
"""Of a tail: from about as short as a uniform law's to heavier than Cauchy's."""
_PRIOR_SKEW = 1.0
"""The standard deviation of a prior about the normal tail, which decides if few rows lie in it."""
_REACH = 3.0
"""A short tail is followed for this many units of z, further than any sample can show its end."""
_GROSS = 1e-3
"""The share of a tail's rows that may be gross errors, which must not make it look heavy."""
_LEAST_RISE = 0.1
"""Of all the quantiles' range. It stands in where a point mass has closed the outer gap."""
_TIED = 1e-7
"""Of that range: the solver's accuracy. A response this close to a quantile equals it."""


class Tail(NamedTuple):
    """One side of each row's law, through two of its quantiles."""

    excess: Floats
    """The response's distance beyond the outer one, over their distance. Negative inside."""
    edge: float
    """The normal score of the outer one, counted outwards."""
    span: float
    """The difference of their scores."""
    rise: Floats
    """The distance between those quantiles."""

    def scores(self, skew: float) -> tuple[Floats, Floats]:
        """The normal scores under a shifted lognormal law, less `edge`, and their slopes.

        Its quantiles grow as ``exp(skew * z) / skew``: evenly for 0, faster for a heavy tail,
        and towards a bound for a negative `skew`. Near that bound the score goes on straight.
        """
        rate = self.span * exprel(-skew * self.span)
        linear = rate * np.maximum(self.excess, -1.0)
        if not skew:
            return linear, np.full(len(linear), rate)
        growth = np.maximum(1 + skew * linear, np.exp(skew * _REACH) if skew < 0 else 0.0)
        return (np.log(growth) + (1 + skew * linear) / growth - 1) / skew, rate / growth

    def excess_at(self, scores: Floats, skew: float) -> Floats:
        """The inverse of `scores`."""
        curved = np.minimum(scores, _REACH) if skew < 0 else scores
        linear = curved * exprel(skew * curved) + (scores - curved) * np.exp(skew * curved)
        return linear / (self.span * exprel(-skew * self.span))


def z_scores(y: Floats, quantiles: Floats, taus: Floats, tails: tuple[float, float]) -> Floats:
    """Interpolate the normal quantiles of increasing `taus` between each row's `quantiles`.

    That is exact for a normal law. Beyond the outer ones z follows `Tail.scores`, with the skews
    `tails`. A response that equals several quantiles gets the middle of their range.
    """
    quantiles, levels = np.sort(quantiles, axis=1), ndtri(taus)
    rows, z = np.arange(len(y)), np.zeros(len(y))
    close = _TIED * (quantiles[:, -1] - quantiles[:, 0]) + 4 * EPS * np.abs(y)
    for side in (y - close, y + close):
        cells = (side[:, None] > quantiles[:, 1:-1]).sum(axis=1)
        low, high = quantiles[rows, cells], quantiles[rows, cells + 1]
        shares = np.clip(side - low, 0, high - low) / np.maximum(high - low, 1e-300)
        z += (levels[cells] + np.where(high > low, shares, side > low) * np.diff(levels)[cells]) / 2
    for sign, tail, skew in zip((-1, 1), _tails(y, quantiles, levels), tails, strict=True):
        z += sign * tail._replace(excess=np.maximum(tail.excess, 0.0)).scores(skew)[0]
    return z


def responses(z: Floats, quantiles: Floats, taus: Floats, tails: tuple[float, float]) -> Floats:
    """The inverse of `z_scores`, for scores of shape (rows, any)."""
    quantiles, levels = np.sort(quantiles, axis=1), ndtri(taus)
    positions = np.interp(z, levels, np.arange(len(levels)))
    cells = np.minimum(positions.astype(int), len(levels) - 2)
    low, high = (np.take_along_axis(quantiles, cells + side, axis=1) for side in (0, 1))
    y = low + (positions - cells) * (high - low)
    for sign, tail, skew in zip(
        (-1, 1), _tails(quantiles[:, 0], quantiles, levels), tails, strict=True
    ):
        y += sign * tail.rise[:, None] * tail.excess_at(np.maximum(sign * z - tail.edge, 0.0), skew)
    return y


def fit_tails(y: Floats, quantiles: Floats, taus: Floats, counts: Floats) -> tuple[float, float]:
    """The most likely skew of each tail, from the observations beyond its inner quantile."""
    found = []
    for whole in _tails(y, np.sort(quantiles, axis=1), ndtri(taus)):
        # Rows on a quantile were put there by the fit, or are a point mass.
        within = (whole.excess > _TIED - 1) & (np.abs(whole.excess) > _TIED)
        tail = whole._replace(excess=whole.excess[within])
        gross = np.log(_GROSS) + _log_densities(tail, _SKEWS[-1])
        fits = [counts[within] @ np.logaddexp(_log_densities(tail, k), gross) for k in _SKEWS]
        found.append(float(_SKEWS[np.argmax(fits - (_SKEWS / _PRIOR_SKEW) ** 2 / 2)]))
    return found[0], found[1]


def _log_densities(tail: Tail, skew: float) -> Floats:
    scores, slopes = tail.scores(skew)
    return np.log(slopes) - (tail.edge + scores) ** 2 / 2


def _tails(y: Floats, quantiles: Floats, levels: Floats) -> list[Tail]:
    """The lower and upper one. Each spans a unit of z if the taus do: close ones are noisy."""
    last, tails = len(levels) - 1, []
    inner = (
        min(np.searchsorted(levels, levels[0] + 1), last),
        max(np.searchsorted(levels, levels[-1] - 1, "right") - 1, 0),
    )
    for sign, outer, near in ((-1, 0, inner[0]), (1, last, inner[1])):
        edge = quantiles[:, outer]
        rise = np.maximum(sign * (edge - quantiles[:, near]), _LEAST_RISE * np.ptp(quantiles, 1))
        excess = sign * (y - edge) / (rise + 1e-12 * np.abs(edge) + 1e-100)
        tails.append(Tail(excess, sign * levels[outer], abs(levels[outer] - levels[near]), rise))
    return tails
