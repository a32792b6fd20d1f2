"""From a few quantiles per row to the place of a response in its row's distribution."""

import numpy as np
from scipy.special import ndtri

from triqr._core.arrays import EPS, Floats

_TAILS = 2.0 ** np.arange(5, -3, -0.5)
"""From all but normal to heavier than Cauchy's. The first wins if no row lies beyond."""


def z_scores(y: Floats, quantiles: Floats, taus: Floats, tails: tuple[float, float]) -> Floats:
    """Interpolate the normal quantiles of increasing `taus` between each row's `quantiles`.

    That is exact for a normal law. Beyond the outer ones z goes on as ``c asinh(distance / c)``,
    with c that side's `tails`: straight for a large c, and more slowly for a heavy tail. A response
    that equals several quantiles gets the middle of their range.
    """
    quantiles, levels = np.sort(quantiles, axis=1), ndtri(taus)
    (below, below_rate), (above, above_rate) = _beyond(y, quantiles, levels)
    rows, z = np.arange(len(y)), np.zeros(len(y))
    close = 1e-7 * (quantiles[:, -1] - quantiles[:, 0]) + 4 * EPS * np.abs(y)
    for side in (y - close, y + close):
        cells = (side[:, None] > quantiles[:, 1:-1]).sum(axis=1)
        low, high = quantiles[rows, cells], quantiles[rows, cells + 1]
        shares = np.clip(side - low, 0, high - low) / np.maximum(high - low, 1e-300)
        z += (levels[cells] + np.where(high > low, shares, side > low) * np.diff(levels)[cells]) / 2
    return z + _bent(above * above_rate, tails[1]) - _bent(below * below_rate, tails[0])


def fit_tails(y: Floats, quantiles: Floats, taus: Floats, counts: Floats) -> tuple[float, float]:
    """The most likely heaviness of each tail, from the observations beyond the outer quantiles."""
    levels, found = ndtri(taus), []
    sides = _beyond(y, np.sort(quantiles, axis=1), levels)
    for (distances, rates), edge in zip(sides, (-levels[0], levels[-1]), strict=True):
        excess, own = (distances * rates)[distances > 0], counts[distances > 0]
        costs = [
            own @ ((edge + _bent(excess, c)) ** 2 + np.log1p((excess / c) ** 2)) / 2 for c in _TAILS
        ]
        found.append(float(_TAILS[np.argmin(costs)]))
    return found[0], found[1]


def _beyond(y: Floats, quantiles: Floats, levels: Floats) -> list[tuple[Floats, Floats]]:
    """For each side, the distance past the outer quantile, and the slope of z up to it.

    The slope is over at least one unit of z where the taus span that, since close ones are noisy.
    """
    last, sides = len(levels) - 1, []
    inner = (
        min(np.searchsorted(levels, levels[0] + 1), last),
        max(np.searchsorted(levels, levels[-1] - 1, "right") - 1, 0),
    )
    for sign, outer, near in ((-1, 0, inner[0]), (1, last, inner[1])):
        rise = sign * (quantiles[:, outer] - quantiles[:, near])
        # Where a point mass has closed that gap, a tenth of all the quantiles' range stands in.
        rise = (
            np.maximum(rise, 0.1 * np.ptp(quantiles, axis=1))
            + 1e-12 * np.abs(quantiles[:, outer])
            + 1e-100
        )
        sides.append(
            (
                np.maximum(sign * (y - quantiles[:, outer]), 0.0),
                abs(levels[outer] - levels[near]) / rise,
            )
        )
    return sides


def _bent(excess: Floats, tail: float) -> Floats:
    return tail * np.arcsinh(excess / tail)
