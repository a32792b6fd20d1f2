"""How well laws hold on rows with a response: their score, and their conformal calibration."""

import math

import numpy as np
from scipy.special import ndtr

from triqr._core.arrays import Floats
from triqr.predictive.laws import Laws

_SCORES = np.linspace(-4.5, 4.5, 181)
"""The normal scores over which the check loss is integrated, to about four digits."""
_ROWS = 10_000
"""This many rows are scored at a time, which takes about 100 MB."""
_ROUNDING = 1e-9
"""Added to a radius, so that a response with exactly that score is still within it."""


def crps(laws: Laws, y: Floats) -> Floats:
    """Each row's continuous ranked probability score: twice its check loss, averaged over tau."""
    taus, weights = ndtr(_SCORES), np.exp(-(_SCORES**2) / 2)
    row_scores = np.empty(len(y))
    for rows in (slice(start, start + _ROWS) for start in range(0, len(y), _ROWS)):
        residuals = y[rows, None] - laws.take(rows).quantiles(_SCORES[None])
        row_scores[rows] = 2 * (residuals * (taus - (residuals < 0))) @ weights / weights.sum()
    return row_scores


def radii(laws: Laws, y: Floats) -> Floats:
    """For each row, the least r whose quantiles at the normal scores -r and r hold its response."""
    below, above = laws.scores(y[:, None], inclusive=False), laws.scores(y[:, None])
    return np.maximum(np.maximum(below, -above), 0.0)[:, 0]


def conformal_radius(ordered: Floats, level: float) -> float:
    """The radius that covers a new row with a probability of at least `level`.

    `ordered` holds the sorted radii of the calibration rows. The new row's radius is equally likely
    to have any rank among them.
    """
    rank = math.ceil(level * (len(ordered) + 1) - _ROUNDING)
    return float(ordered[rank - 1]) + _ROUNDING if rank <= len(ordered) else math.inf


def transform_shares(laws: Laws, y: Floats, bins: int) -> Floats:
    """The histogram of the probability integral transform, as shares of equal bins.

    A response on a point mass is spread evenly over that mass's chance, as Czado, Gneiting and
    Held do for counts.
    """
    low, high = (ndtr(laws.scores(y[:, None], inclusive)) for inclusive in (False, True))
    known, edges = np.isfinite(high[:, 0]), np.linspace(0, 1, bins + 1)[1:-1]
    low, high = low[known], high[known]
    within = np.clip((edges - low) / np.maximum(high - low, 1e-300), 0, 1)
    return np.diff(within.mean(axis=0), prepend=0, append=1)
