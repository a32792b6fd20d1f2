"""Fit what the laws of all rows share: the possible responses, the point masses and the tails."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from triqr._core.arrays import Floats
from triqr._core.scales import Rescaling
from triqr.model.model import Model
from triqr.model.ties import is_whole, point_masses
from triqr.predictive.laws import AnchoredLaws, Family, Side
from triqr.predictive.tails import Approach, fit_tail

_SOLVED = 1e-6
"""An exact fit is within this share of the response's spread of the rows it passes through."""
_LOG_STEEPNESS = -4.0, 6.0
"""The range searched for the logarithm of `Family.steepness`. At its ends a point mass takes none,
or all, of the probability between its anchor and the next."""
_FEW_BEYOND = 4.0
"""`Approach.growth` is shrunk by half if this many rows lie beyond the outer anchor. Its error is
then as large as the curvature of real laws."""
_BISECTIONS = 10
"""The number of bisections for the steepness, which find its logarithm to about 0.01."""
_MOST_JUDGED = 4000
"""The most rows used to fit the steepness. They give the share of a mass to within 0.01."""


def fit_family(model: Model, anchors: Floats, taus: Floats, keeps_scale: bool) -> Family:
    """The family of a model's laws, from the `anchors` at its own rows, on the fitted scale."""
    used = model.weights > 0
    y, counts = model.responses[used], model.dependence.counts[used]
    scale = _support(model, y, counts, keeps_scale)
    family = Family(taus, scale, is_whole(y), keeps_scale, np.ones((2, len(scale.masses))))
    if family.scale.masses:
        family = _with_steepness(family, anchors[used], y, counts)
    laws, values = (
        AnchoredLaws(family, anchors[used]),
        family.between.inverse((model.y + model.offsets)[used]),
    )
    return replace(family, sides=tuple(_side(laws, k, values, counts) for k in (0, 1)))


def _support(model: Model, y: Floats, counts: Floats, keeps_scale: bool) -> Rescaling:
    """The model's scale with its point masses, and with the limits that the responses imply.

    Nothing lies beyond a mass at an end of the sample, and counts are not negative. A scale that
    was shifted to take negative responses does not say how low they can go.
    """
    scale, masses = model.scale, point_masses(y, counts)
    least, most = replace(scale, masses=()).inverse([-np.inf, np.inf])
    least = least if keeps_scale or y.min() >= 0 or scale.function == "logit" else scale.low
    low = max(least, 0.0) if is_whole(y) and y.min() >= 0 else least
    low = max(low, y.min()) if y.min() in masses else low
    high = min(most, y.max() if y.max() in masses else most)
    if scale.hurdle is not None:
        low = max(low, scale.hurdle + is_whole(y))
    if is_whole(y):
        low, high = np.ceil(low), np.floor(high)
    held = () if scale.is_jittered else tuple(masses.tolist())
    reach = max(scale.reach, _SOLVED * model.spread)
    return replace(scale, low=float(low), high=float(high), masses=held, reach=reach)


def _with_steepness(family: Family, anchors: Floats, y: Floats, counts: Floats) -> Family:
    """The family whose laws match the observed shares of ``y < mass`` and of ``y <= mass``.

    A steeper rise on either side gives a mass more probability, so bisection finds the steepness,
    for all masses at once.
    """
    rows = np.lexsort([y, anchors.sum(axis=1)])[:: 1 + len(y) // _MOST_JUDGED]
    masses, logs = (
        np.array([family.scale.masses]),
        np.full(family.steepness.shape, _LOG_STEEPNESS[0]),
    )
    for side, sign in ((1, 1), (0, -1)):
        observed = np.average(y[:, None] <= masses if side else y[:, None] < masses, 0, counts)
        ends = family.scale.forward(masses + 0.5 * sign * family.is_whole)
        logs[side], step = np.mean(_LOG_STEEPNESS), np.ptp(_LOG_STEEPNESS) / 4
        for _ in range(_BISECTIONS):
            laws = AnchoredLaws(replace(family, steepness=np.exp(logs)), anchors[rows])
            implied = np.average(ndtr(laws.inner_scores(ends, bool(side))), 0, counts[rows])
            logs[side], step = (
                logs[side] + step * np.where(sign * (observed - implied) > 0, 1, -1),
                step / 2,
            )
    return replace(family, steepness=np.exp(logs))


def _side(laws: AnchoredLaws, side: int, y: Floats, counts: Floats) -> Side:
    """The lower (0) or the upper (1) tail, from the responses as they were fitted."""
    family, sign, (outer, width) = laws.family, 2 * side - 1, laws.edge(side)
    values, rests = family.beyond[side].forward(y), laws.rests[:, -side]
    spread = float(np.mean(np.abs(values - np.median(values)))) or 1.0
    distances, edge = sign * (values - outer[:, 0]), sign * family.scores[-side]
    is_beyond = distances > _SOLVED * spread
    off_mass, approach = is_beyond & ~rests, _approach(laws, side, counts * ~rests)
    free = fit_tail(
        distances[off_mass] / width[off_mass, 0], counts[off_mass], approach, counts.sum()
    )
    on_mass, size = is_beyond & rests, counts[rests].sum()
    # The share beyond a point mass is counted, with one prior row at the share that tau implies.
    edge = max(edge, -ndtri((counts[on_mass].sum() + ndtr(-edge)) / (size + 1)))
    slope = max(edge, 1.0) * float(np.median(distances[on_mass])) if on_mass.any() else spread
    return Side(
        free, fit_tail(distances[on_mass], counts[on_mass], Approach(edge, slope, 0.0), size)
    )


def _approach(laws: AnchoredLaws, side: int, counts: Floats) -> Approach:
    """The mean slope and its growth over the three outermost anchors, in units of tail width."""
    family, sign = laws.family, 2 * side - 1
    scores, anchors = sign * family.scores[::-sign][:3], laws.anchors[:, ::-sign][:, :3]
    anchors = anchors if family.beyond[side] is family.between else family.between.inverse(anchors)
    rises = (counts @ (np.abs(np.diff(anchors)) / laws.edge(side)[1])) / max(counts.sum(), 1.0)
    slopes = rises / -np.diff(scores)
    if not np.all(slopes > 0):
        return Approach(scores[0], 1.0, 0.0)
    beyond = counts.sum() * ndtr(-scores[0])
    growth = 2 * np.log(slopes[0] / slopes[-1]) / (scores[0] - scores[-1])
    growth = np.clip(growth, -1, 1) * beyond / (beyond + _FEW_BEYOND)
    return Approach(scores[0], slopes[0] * np.exp(growth * (scores[0] - scores[1]) / 2), growth)
