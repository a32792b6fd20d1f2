"""Two local checks on a refined surface: where its rows are mere noise, and where it overshoots."""

import numpy as np

from triqr._core.arrays import Floats
from triqr.engine.loss import MOST_LEVERAGE
from triqr.engine.posterior import Posterior
from triqr.engine.working import WorkingModel

_FACTORS = 1.0, 30.0, 1000.0
"""The factors on the precisions that are tried. Each smooths over two to five times the distance of
the one before."""
_PASSES, _NEARBY_ROWS = 12, 40
"""Means over a row's six neighbours. So many passes spread over about so many rows."""
_CLEARLY = 1.0
"""In standard errors, by which a stiffer prior must predict a neighbourhood better."""
_LEAST_SHARE = 0.1
"""The share of the rows that must ask for a stiffer prior. On a landscape without a plain, chance
makes up to 7% do so."""
_INNER, _ROOM = 0.35, 2.0
"""A node may pass the extreme of the rows round it by `_ROOM` times the runner-up's lead over their
quantile `_INNER`. A slope or a peak leaves that much room, and a plateau beside a cliff none. The
extreme's own lead does not count, since it may itself be an overshoot."""


def local_stiffening(median: Posterior) -> Floats:
    """Per row, the logarithm of the factor by which the prior should be stiffer there.

    One set of precisions takes the same share of the variation for noise everywhere. A map with
    mountains and a noisy plain needs a stiffer prior on the plain, which its left-out rows show.
    """
    working, loss = median.working, median.loss
    if not working.isolations:
        return np.zeros(working.count)
    errors = (
        np.column_stack([_left_out(median, factor) for factor in _FACTORS]) / loss.scales[:, None]
    )
    gains = (errors[:, :1] - errors) * np.reshape(loss.trust, (-1, 1))
    means, squares = np.hsplit(working.diffused(np.hstack([gains, gains**2]), _PASSES), 2)
    bounds = means - _CLEARLY * np.sqrt(squares / _NEARBY_ROWS)
    chosen = np.log(_FACTORS)[bounds.argmax(axis=1)]
    return working.diffused(chosen * (np.mean(chosen > 0) > _LEAST_SHARE), _PASSES // 3)


def without_overshoot(working: WorkingModel, coef: Floats) -> Floats:
    """The coefficients, with each node of a refined surface held near the fit at the rows round it.

    A smooth interpolant rings beside a cliff. This is a limiter, as in monotone interpolation.
    """
    if not working.isolations or working.transform is not None:
        return coef
    columns = working.columns
    parts = columns.expand(coef, 0.0, centred=False)
    for k, isolation in working.isolations.items():
        around = np.sort(working.effects(coef)[k][isolation.nearest]).T
        low, high = np.quantile(around, [_INNER, 1 - _INNER], axis=0)
        room = _ROOM * np.maximum(isolation.nodes / np.median(isolation.rows), 1.0)
        below, above = (np.maximum(lead, 0.0) for lead in (low - around[1], around[-2] - high))
        parts[k] = parts[k].clip(around[0] - room * below, around[-1] + room * above)
    return columns.contract(parts, 0.0)


def _left_out(median: Posterior, factor: float) -> Floats:
    """The sizes of the leave-one-out residuals of least squares, under a stiffer prior."""
    working, loss = median.working, median.loss
    is_local = working.nearby.sum(axis=1) > 0
    precisions = median.precisions * np.where(is_local, factor, 1.0)
    residuals = loss.y - working.fitted(working.smooth(loss.y, loss.information, precisions))
    variances = working.normal.row_variances()[: working.count]
    leverages = loss.together * loss.inflation * loss.precision * variances
    return np.abs(residuals) / (1 - np.minimum(leverages, MOST_LEVERAGE))
