"""The law of values that are known only to lie in ranges, by Turnbull's self-consistency.

Where all ranges are open on one side, it is Kaplan and Meier's estimate.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from triqr._core.arrays import Floats

_ROWS_PER_CELL = 4
"""The law has a mass per cell. With so few rows in each, a limit is moved by little to an edge."""
_CELLS = 30, 200
"""The fewest and the most."""
_MADE_UP = 0.5
"""Of a row, spread over the cells, so that none is empty."""
_MOST_STEPS = 2000
"""Expectation and maximization take some fifty, and more as less is seen."""
_SETTLED = 1e-4
"""Steps end when they move less mass than this."""
_FARTHEST = 6.0
"""Normal scores are held within this, where a chance still has its digits."""
GOLDEN = (5**0.5 - 1) / 2
"""Of all numbers, its multiples spread their fractions the most evenly."""


class Law(NamedTuple):
    """A continuous law, whose values are linear in their normal score between some points."""

    values: Floats
    scores: Floats

    def chances(self, values: Floats) -> Floats:
        """That of a draw at most each value."""
        return ndtr(np.interp(values, self.values, self.scores))

    def quantiles(self, chances: Floats) -> Floats:
        """The inverse of `chances`."""
        return np.interp(ndtri(chances), self.scores, self.values)


def fit_law(
    low: Floats,
    high: Floats,
    counts: Floats,
    steps: int = _MOST_STEPS,
    tail_slope: float | None = None,
) -> Law:
    """From the ends of each value's range. Beyond the last end it goes on as a normal law would."""
    ends = np.append(low, high[high > low])
    ends = np.sort(ends[np.isfinite(ends)])
    cells = int(np.clip(len(low) // _ROWS_PER_CELL, *_CELLS))
    edges = np.unique(ends[np.linspace(0, len(ends) - 1, cells).astype(int)])
    # Cell k ends at edge k. A range covers the cells from `first` up to, but without, `last`.
    middles = np.r_[-np.finfo(float).max, edges[:-1] / 2 + edges[1:] / 2, np.finfo(float).max]
    first, last = np.searchsorted(middles, low), np.searchsorted(middles, high)
    is_narrow = (first == last) | (low == high)
    first[is_narrow] = np.searchsorted(edges, high[is_narrow])
    last[is_narrow] = first[is_narrow] + 1
    pairs, codes = np.unique(first + 1j * last, return_inverse=True)
    masses = _self_consistent(
        pairs, np.bincount(codes, counts) / counts.mean(), len(edges) + 1, steps
    )
    return _with_tails(
        edges, ndtri(np.cumsum(masses)[:-1]).clip(1 - _FARTHEST, _FARTHEST - 1), tail_slope
    )


def _self_consistent(pairs: np.ndarray, counts: Floats, cells: int, most: int) -> Floats:
    """The masses that stay as they are when each row is shared out over its cells by them."""
    first, last = pairs.real.astype(int), pairs.imag.astype(int)
    masses = np.full(cells, 1 / cells)
    for _ in range(most):
        totals = np.append(0.0, np.cumsum(masses))
        rates = counts / (totals[last] - totals[first])
        steps = np.bincount(first, rates, cells + 1) - np.bincount(last, rates, cells + 1)
        shared = masses * np.cumsum(steps)[:-1].clip(0) + _MADE_UP / cells
        before, masses = masses, shared / shared.sum()
        if np.abs(masses - before).sum() < _SETTLED:
            break
    return masses


def _with_tails(edges: Floats, scores: Floats, slope: float | None) -> Law:
    """Unless a `slope` is given, each tail has that of the unit of normal score before it."""
    inner = np.clip([scores[0] + 1, scores[-1] - 1], scores[0], scores[-1])
    rises, runs = np.interp(inner, scores, edges) - edges[[0, -1]], inner - scores[[0, -1]]
    slopes = np.divide(rises, runs, np.ones(2), where=rises * runs > 0)
    slopes = slopes if slope is None else np.full(2, slope)
    low, high = edges[[0, -1]] + slopes * (np.array([-_FARTHEST, _FARTHEST]) - scores[[0, -1]])
    return Law(np.r_[low, edges, high], np.r_[-_FARTHEST, scores, _FARTHEST])


def spread_within(low: Floats, high: Floats, counts: Floats, tail_slope: float | None) -> Floats:
    """A value in each range, such that together they have the law that the ranges show."""
    law, ranks = (
        fit_law(low, high, counts, tail_slope=tail_slope),
        np.argsort(np.lexsort([high, low])),
    )
    below, above = law.chances(low), law.chances(high)
    return law.quantiles(below + (ranks + 0.5) * GOLDEN % 1 * (above - below)).clip(low, high)
