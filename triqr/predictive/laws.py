"""Each row's law, from its quantiles at a few taus, which are called anchors.

Between anchors the response is linear in its normal score, on the scale that was fitted. That is
exact for a normal law. An anchor on a point mass holds for a stretch of scores.
"""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import log_ndtr, ndtri, ndtri_exp

from triqr._core.arrays import EPS, Floats
from triqr._core.caching import cached_property
from triqr._core.scales import Rescaling
from triqr.predictive.tails import Tail

_LEAST_RISE = 0.1
"""A tail's width is at least this share of the range of its row's anchors."""
_MOST_COMPARISONS = 2**21
"""Rows are interpolated in batches of at most this many comparisons, which take 2 MB."""
_FARTHEST = 1e100
"""Distances are held below this and widths above its inverse, so that their ratios are finite."""
_ROUNDING = 1e-12
"""The least width of a tail, as a share of its anchor's size."""


class Side(NamedTuple):
    """The lower or the upper tail of all rows."""

    free: Tail
    """For the rows whose outer anchor is not on a point mass. Excesses are in tail widths."""
    resting: Tail
    """For the rows whose outer anchor is on a point mass, which may hold far more probability than
    the anchor's tau implies. Excesses are plain distances."""


@dataclass(frozen=True, eq=False)
class Family:
    """What the laws of all rows share."""

    taus: Floats
    """The taus of the anchors, in increasing order."""
    scale: Rescaling
    """The scale of the fit, with the least and the greatest possible response as its limits."""
    is_whole: bool
    """Whether responses are whole numbers. Each then stands for the range that rounds to it."""
    keeps_scale: bool
    """Whether both tails are on the scale of the fit. Otherwise they are on the user's, since a
    scale that was chosen for the bulk says nothing of the extremes."""
    steepness: Floats
    """For each point mass, below and above it, shape (2, masses): how many times as fast the
    quantile rises next to the mass as it does further away."""
    sides: tuple[Side, ...] = ()
    """The lower and the upper tail."""

    @cached_property
    def scores(self) -> Floats:
        """The normal score of each anchor."""
        return ndtri(self.taus)

    @cached_property
    def between(self) -> Rescaling:
        """The scale on which anchors are joined: that of the fit, without its limits or masses."""
        return Rescaling(self.scale.function, self.scale.origin, self.scale.unit)

    @cached_property
    def beyond(self) -> tuple[Rescaling, Rescaling]:
        """The scales of the lower and the upper tail.

        A tail is on the fit's scale if `keeps_scale`, or if that scale is bounded on the tail's
        side, as a logarithm is below. Otherwise it is on the user's.
        """
        least, most = self.between.inverse([-np.inf, np.inf])
        is_held = -np.inf < least <= self.scale.low, self.scale.high <= most < np.inf
        lower, upper = (
            self.between if held or self.keeps_scale else Rescaling() for held in is_held
        )
        return lower, upper

    @cached_property
    def inner(self) -> tuple[int, int]:
        """For each tail, the index of the anchor from which its width is measured.

        This is the first anchor that is at least one unit of normal score inside the outer one, or
        else the anchor at the opposite end.
        """
        scores, last = self.scores, len(self.taus) - 1
        return (
            min(int(np.searchsorted(scores, scores[0] + 1)), last),
            max(int(np.searchsorted(scores, scores[-1] - 1, "right")) - 1, 0),
        )


class AnchoredLaws:
    """The laws of some rows, from their anchors on the fitted scale, shape (rows, taus).

    A row with a missing or infinite anchor gives NaN.
    """

    def __init__(self, family: Family, anchors: Floats) -> None:
        self.family, scale = family, family.scale
        anchors, self._masses = np.sort(anchors, axis=1), np.full(anchors.shape, -1)
        anchors[~np.isfinite(anchors).all(axis=1)] = np.nan
        for number, mass in enumerate(scale.masses):
            place = scale.forward(mass)
            is_on = np.abs(anchors - place) <= scale.reach
            is_on |= anchors < place if mass <= scale.low else False
            is_on |= anchors > place if mass >= scale.high else False
            anchors[is_on], self._masses[is_on] = place, number
        self.anchors, self.count = anchors, len(anchors)
        self.rests, self.is_missing = self._masses >= 0, np.isnan(anchors[:, -1:])

    def take(self, rows: slice) -> "AnchoredLaws":
        """The laws of some of the rows."""
        return AnchoredLaws(self.family, self.anchors[rows])

    def quantiles(self, scores: Floats) -> Floats:
        """The responses at normal `scores` of shape (rows, k), or (1, k) for all rows."""
        family, (knot_scores, knots) = self.family, self._knots
        values = _interpolated(scores, knot_scores, knots, is_right=True)
        responses = family.between.inverse(values)
        for mass in family.scale.masses:
            responses[values == family.between.forward(mass)] = mass
        for k, sign in enumerate((-1, 1)):
            if (is_beyond := sign * scores > sign * family.scores[-k]).any():
                tails, rests, (outer, width) = family.sides[k], self.rests[:, [-k]], self.edge(k)
                excesses = tails.free.excess_at(sign * scores) * width
                if rests.any():
                    excesses = np.where(rests, tails.resting.excess_at(sign * scores), excesses)
                far = family.beyond[k].inverse(outer + sign * excesses)
                responses = np.where(is_beyond & (excesses > 0), far, responses)
        responses = responses.clip(family.scale.low, family.scale.high)
        return np.ceil(responses - 0.5) + 0.0 if family.is_whole else responses

    def scores(self, y: Floats, inclusive: bool = True) -> Floats:
        """The normal score of P(Y <= y), or of P(Y < y) if not `inclusive`.

        `y` has shape (rows, k), or (1, k) for all rows.
        """
        family, scale = self.family, self.family.scale
        if family.is_whole:
            y = np.floor(y) + 0.5 if inclusive else np.ceil(y) - 0.5
        scores = self.inner_scores(family.between.forward(y), inclusive)
        for k, sign in enumerate((-1, 1)):
            (outer, width), tails = self.edge(k), family.sides[k]
            distances = (sign * (family.beyond[k].forward(y) - outer)).clip(-1, _FARTHEST)
            is_beyond = distances >= 0 if inclusive == bool(k) else distances > 0
            rests = is_beyond & self.rests[:, [-k]]
            free = is_beyond & ~rests
            scores[free] = sign * tails.free.score_at((distances / width)[free])
            scores[rests] = sign * tails.resting.score_at(distances[rests])
        is_low = (y < scale.low if inclusive else y <= scale.low) | (y == -np.inf)
        is_high = y >= scale.high if inclusive else y > scale.high
        scores = np.where(is_low, -np.inf, np.where(is_high, np.inf, scores))
        return np.where(self.is_missing | np.isnan(y), np.nan, scores)

    def inner_scores(self, values: Floats, inclusive: bool) -> Floats:
        """The scores of values on the fitted scale, held within those of the outer anchors."""
        knot_scores, knots = self._knots
        return _interpolated(values, knots, knot_scores, inclusive)

    def edge(self, side: int) -> tuple[Floats, Floats]:
        """Where the lower (0) or upper (1) tail starts, and its width, on that tail's scale."""
        family = self.family
        anchors = self.anchors[:, [-side, family.inner[side], side - 1]]
        if family.beyond[side] is not family.between:
            anchors = family.between.inverse(anchors)
        outer, inner, opposite = anchors[:, :1], anchors[:, 1:2], anchors[:, 2:]
        for number, mass in enumerate(family.scale.masses):
            outer[self._masses[:, -side] == number] = family.beyond[side].forward(mass)
        least = _LEAST_RISE * np.abs(outer - opposite) + _ROUNDING * np.abs(outer) + 1 / _FARTHEST
        return outer, np.maximum(np.abs(outer - inner), least)

    @cached_property
    def _knots(self) -> tuple[Floats, Floats]:
        """The normal scores and the values between which each row's law is linear.

        An anchor on a point mass becomes a flat stretch, which ends where a line from the nearest
        anchor off the mass meets it. That line is `steepness` times as steep as the segment between
        the two anchors, or as the next segment out if that is steeper.
        """
        scores, anchors = self.family.scores, self.anchors
        if not self.rests.any():
            return scores[None], anchors
        steps, rises = np.diff(scores), np.diff(anchors, axis=1)
        slopes = np.pad(rises / steps, ((0, 0), (1, 1)), "edge")
        starts, ends = np.zeros((2, *anchors.shape))
        for shares, masses, further, steepness in (
            (starts[:, 1:], self._masses[:, 1:], slopes[:, :-2], self.family.steepness[0]),
            (ends[:, :-1], self._masses[:, :-1], slopes[:, 2:], self.family.steepness[1]),
        ):
            possible = steepness[masses] * np.maximum(further * steps, rises)
            is_left = (masses >= 0) & (possible > rises) & (rises > 0)
            shares[is_left] = 1 - rises[is_left] / possible[is_left]
        both = np.maximum(ends[:, :-1] + starts[:, 1:], 1.0)
        ends[:, :-1] *= steps / both
        starts[:, 1:] *= steps / both
        stretched = np.stack([scores - starts, scores + ends], axis=2).reshape(len(anchors), -1)
        return stretched, np.repeat(anchors, 2, axis=1)


@dataclass(frozen=True, eq=False)
class HurdleLaws:
    """Laws with a point mass at their least response, and anchors for the part above it."""

    above: AnchoredLaws
    chances: Floats
    """The probability that the response exceeds the hurdle, shape (rows, 1)."""
    hurdle: float

    @property
    def count(self) -> int:
        """The number of rows."""
        return self.above.count

    def take(self, rows: slice) -> "HurdleLaws":
        """The laws of some of the rows."""
        return HurdleLaws(self.above.take(rows), self.chances[rows], self.hurdle)

    def quantiles(self, scores: Floats) -> Floats:
        """As `AnchoredLaws.quantiles`."""
        shares = log_ndtr(-scores) - np.log(self.chances)
        responses = self.above.quantiles(-ndtri_exp(np.minimum(shares, -EPS)))
        return np.where((shares >= 0) & ~self.above.is_missing, self.hurdle, responses)

    def scores(self, y: Floats, inclusive: bool = True) -> Floats:
        """As `AnchoredLaws.scores`."""
        is_above = y > self.hurdle
        inner = self.above.scores(y, inclusive)
        scores = -ndtri_exp(np.log(self.chances) + np.where(is_above, log_ndtr(-inner), 0.0))
        is_below = y < self.hurdle if inclusive else ~is_above
        return np.where(np.isnan(inner), np.nan, np.where(is_below, -np.inf, scores))


Laws: TypeAlias = AnchoredLaws | HurdleLaws


def middle_scores(laws: Laws, y: Floats) -> Floats:
    """The normal score of each response; on a point mass, that of the middle of the jump."""
    below, above = laws.scores(y, inclusive=False), laws.scores(y)
    signs = np.where(below > -above, -1.0, 1.0)  # Small chances keep their digits.
    halves = np.logaddexp(*np.nan_to_num(log_ndtr(signs * [below, above]), neginf=-np.inf))
    return np.where(below < above, signs * ndtri_exp(np.minimum(halves - np.log(2), 0.0)), above)


def _interpolated(x: Floats, xs: Floats, ys: Floats, is_right: bool) -> Floats:
    """`numpy.interp` row by row. Any argument may have one row for all.

    Where `xs` repeats, it takes the last of those knots if `is_right`, and else the first.
    """
    rows = np.broadcast_shapes(x.shape[:1], xs.shape[:1], ys.shape[:1])[0]
    step = max(_MOST_COMPARISONS // max(x.shape[1] * xs.shape[1], 1), 1)
    if rows > step:
        pieces = (
            [array[start : start + step] if len(array) > 1 else array for array in (x, xs, ys)]
            for start in range(0, rows, step)
        )
        return np.vstack([_interpolated(a, b, c, is_right) for a, b, c in pieces])
    compare = np.greater_equal if is_right else np.greater
    cells = compare(x[:, :, None], xs[:, None, 1:-1]).sum(axis=2)
    (left, right), (low, high) = (
        [np.take_along_axis(array, cells + end, axis=1) for end in (0, 1)] for array in (xs, ys)
    )
    shares = compare(x, right) * 1.0
    np.divide(x - left, right - left, shares, where=(left < x) & (x < right))
    return np.where(shares == 1, high, low + shares * (high - low))
