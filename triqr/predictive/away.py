"""Shift and widen the anchors (fitted quantiles) of rows that lie away from the data."""

import numpy as np
from scipy.special import ndtr

from triqr._core.arrays import Floats
from triqr.predictive.laws import AnchoredLaws, Family
from triqr.unseen.outlook import UnseenDraws
from triqr.unseen.partial import Noise
from triqr.unseen.trend import Doubt

_LEAST_SHARE = 1e-4
"""A forecast keeps at least this share of the residuals' variance, however closely it follows the
last row."""
_FARTHEST = 5.0
"""A mean is clipped to at most this many standard deviations past a limit of the response."""


def moved(family: Family, anchors: Floats, doubt: Doubt, noise: Noise) -> Floats:
    """Shift each row's anchors, and widen them by the variance that the residuals do not include.

    Where a forecast is surer than the residuals, its anchors shrink towards their mean instead. An
    anchor on a point mass stays there.
    """
    if not len(rows := np.flatnonzero(doubt.variance)):
        return anchors
    laws, anchors = AnchoredLaws(family, anchors[rows]), anchors.copy()
    middle, extra = laws.anchors[:, len(family.taus) // 2], (doubt.variance - doubt.known)[rows]
    shares = np.clip(1 + extra / noise.variance, _LEAST_SHARE, 1.0)
    level = middle + doubt.shift[rows] + (1 - np.sqrt(shares)) * noise.mean
    limits = family.between.forward(np.array([family.scale.low, family.scale.high]))
    if np.isfinite(limits).any() and limits[0] < limits[1] and (wide := extra > 0).any():
        level[wide], extra[wide] = _truncated(level[wide], extra[wide], *limits)
    squares = shares[:, None] * (laws.anchors - middle[:, None]) ** 2
    squares += np.outer(extra.clip(0), family.scores**2)
    new_anchors = level[:, None] + np.sign(family.scores) * np.sqrt(squares)
    anchors[rows] = np.where(laws.rests, np.sort(anchors[rows], axis=1), new_anchors)
    return anchors


def _truncated(means: Floats, variances: Floats, low: float, high: float) -> tuple[Floats, Floats]:
    """The moments of a normal level, given that it stays within the response's limits."""
    deviations = np.sqrt(variances)
    means = means.clip(low - _FARTHEST * deviations, high + _FARTHEST * deviations)
    ends = np.clip((np.array([[low], [high]]) - means) / deviations, -(_FARTHEST**2), _FARTHEST**2)
    densities = np.exp(-(ends**2) / 2) / np.sqrt(2 * np.pi) / np.ptp(ndtr(ends), axis=0)
    rise, fall = np.subtract(*densities), np.subtract(*(ends * densities))
    return means + deviations * rise, variances * (1 + fall - rise**2)


def with_unseen(scores: Floats, unseen: UnseenDraws, noise: Noise) -> Floats:
    """Add draws of what is unknown to the noise's normal `scores`, and rescale to variance 1."""
    noise_variances = np.maximum(noise.variance - unseen.known, _LEAST_SHARE * noise.variance)[
        :, None
    ]
    return (np.sqrt(noise_variances) * scores + unseen.values) / np.sqrt(
        noise_variances + unseen.variances[:, None]
    )
