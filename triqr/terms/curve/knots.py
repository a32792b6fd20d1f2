"""Knot generation: prove a curve optimal among all knots, or say which knots it lacks.

Let a be the dual scores of a fit on some knots. A kink of size 1 at t would lower the loss by
``u(t) = sum(a * (x - t)+)`` and cost ``lam / 2``. If no allowed change gains more than it costs,
the scores are feasible for the problem with a knot at every x. Otherwise they become so when
divided by ``1 + excess``, which bounds the gap.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from triqr._core.arrays import EPS, Flags, Floats, Indices
from triqr._core.checks import as_floats, check_count, check_finite
from triqr.terms.shape import Shape
from triqr.terms.term import Sample

_FIRST_KNOTS = 20
"""The least number of inner knots from which knot generation starts."""
_KNOTS_PER_BEND = 1.5
"""Knots without a bend are dropped once there are more than this many knots per bend, plus
`_SPARE_KNOTS`."""
_SPARE_KNOTS = 5
"""The further knots that are tolerated. With 30, a fit of forty curves takes one round fewer but
twice as long, since its factor is dense."""
_FAR = 20.0
"""`bulk_span` is at most this many interquartile ranges. A million normal or exponential values
span less."""
_NEARLY_ALL = 1.5
"""All places become knots if there are at most this many times as many as are wanted. Picking only
some would space them unevenly."""


class KnotTrial(NamedTuple):
    """The knots of a fit, and what it may do with others."""

    knots: Floats
    order: int
    shape: Shape
    span: float
    """The length of x by which rounding is judged."""
    allowed: Flags | bool = True
    """Which places may become knots."""
    excusable: float = np.inf
    """The share of a bend's cost up to which a gain may be put down to the solver's error."""


class Review(NamedTuple):
    """What the scores say about a curve's knots."""

    excess: float
    """The largest net gain of a change, relative to its cost."""
    wanted: Floats


@dataclass(frozen=True, eq=False)
class Candidates:
    """The distinct values of x, and which of them each row has."""

    places: Floats
    index: Indices

    @classmethod
    def of(cls, x: Floats, weights: Floats) -> "Candidates":
        """Collect the values of the rows that have weight."""
        places, index = np.unique(
            np.where(weights > 0, x, x[weights.argmax()]), return_inverse=True
        )
        return cls(places, index)

    def first_knots(self, order: int) -> Floats:
        """The knots to start from. The bends of a fit grow like the cube root of the rows."""
        return self.knots(order, max(_FIRST_KNOTS, int(2 * len(self.places) ** (1 / 3))))

    def knots(
        self, order: int, count: int | None = _FIRST_KNOTS, extra: Floats | None = None
    ) -> Floats:
        """The ends and about `count` places between, evenly spread by rank; all for None."""
        inner = self.places[1 : len(self.places) - order]
        by_rank = inner if count is None else spread_by_rank(inner, count)
        inner = by_rank if extra is None else np.union1d(by_rank, np.intersect1d(extra, inner))
        return np.concatenate([self.places[:1], inner, self.places[-1:]])

    def review(self, trial: KnotTrial, gains: Floats, scores: Floats, lam: float) -> Review:
        """Check a curve or a spline against the `gains` that the scores of its rows give."""
        used, cost = np.searchsorted(self.places, trial.knots), lam / 2
        # What the knots in use seem to gain is the solver's error, which its certificate covers.
        errors = _profits(gains[used], trial.order, trial.shape, cost)
        noise = 2 * max(profit.max(initial=0.0) for profit in errors)
        noise += 16 * EPS * np.abs(scores).sum() * trial.span**trial.order
        profits = np.where(trial.allowed, _profits(gains, trial.order, trial.shape, cost), -np.inf)
        wanted = np.concatenate([_peaks_between(profit - noise, used) for profit in profits])
        excess = max(0.0, profits.max() - min(noise, trial.excusable * cost)) / cost
        return Review(float(excess), self.places[np.unique(wanted)])

    def gains(self, scores: Floats, order: int) -> Floats:
        """The loss saved by a unit jump of derivative k = `order`: ``sum(a (x - t)+^k) / k!``.

        From one place to the one before, each such sum is a Taylor series in the lower ones.
        """
        sums = [np.bincount(self.index, scores, len(self.places))[::-1].cumsum()[::-1]]
        gaps = np.diff(self.places)
        for k in range(1, order + 1):
            steps = sum(sums[k - m][1:] * gaps**m / math.factorial(m) for m in range(1, k + 1))
            sums.append(np.append(np.cumsum(np.flip(steps))[::-1], 0.0))
        return sums[order]


def bulk_span(places: Floats) -> float:
    """The range of the places, capped so that a few far ones do not inflate it."""
    return float(min(np.ptp(places), _FAR * interquartile_range(places)))


def interquartile_range(places: Floats) -> float:
    """The interquartile range of the places, each counted once."""
    return float(np.ptp(np.quantile(places, [0.25, 0.75])))


def spread_by_rank(places: Floats, count: int) -> Floats:
    """About `count` of the sorted `places`, or all if there are not many more."""
    if len(places) <= _NEARLY_ALL * count:
        return places
    return places[np.linspace(-1, len(places), count + 2)[1:-1].round().astype(int)]


def _profits(gains: Floats, order: int, shape: Shape, cost: float) -> tuple[Floats, Floats]:
    """The net gain of the best allowed change that bends up, and that bends down, at each place."""
    up, down = gains - cost, -gains - cost
    sign = shape.curvature if order else shape.slope
    if sign:
        (down if sign > 0 else up)[:] = -np.inf
    if not (order and shape.slope):
        return up, down
    # A monotone curve changes by ramps: a bend one way, then a bend back. The ends bend freely.
    up[[0, -1]], down[[0, -1]] = gains[[0, -1]], -gains[[0, -1]]
    first, second = (up, down) if shape.slope > 0 else (down, up)
    best_later = np.append(np.maximum.accumulate(second[::-1])[::-1][1:], -np.inf)
    best_earlier = np.append(-np.inf, np.maximum.accumulate(first)[:-1])
    return first + best_later, second + best_earlier


def _peaks_between(profit: Floats, used: Indices) -> Indices:
    """The highest positive local peak between each pair of knots in use."""
    padded = np.concatenate([[-np.inf], profit, [-np.inf]])
    peaks = np.flatnonzero((profit > 0) & (profit >= padded[:-2]) & (profit >= padded[2:]))
    peaks = peaks[used[np.searchsorted(used, peaks).clip(max=len(used) - 1)] != peaks]
    peaks = peaks[np.argsort(-profit[peaks], kind="stable")]
    return peaks[np.unique(np.searchsorted(used, peaks), return_index=True)[1]]


def revise(inner: Floats, wanted: Floats, bends: Flags, may_drop: bool) -> Floats | None:
    """Add the wanted knots, and drop idle ones if allowed and piled up. None for no change."""
    if may_drop and len(inner) > _KNOTS_PER_BEND * bends.sum() + _SPARE_KNOTS:
        return np.union1d(inner[bends], wanted)
    return np.union1d(inner, wanted) if len(wanted) else None


def given_knots(knots: Any, sample: Sample, places: Floats, order: int) -> Floats:
    """The user's knots, or a count of them, between the ends of the sorted `places`."""
    if np.ndim(knots) == 0:
        check_count("knots", knots, 0)
        knots = np.quantile(places, np.linspace(0, 1, min(knots, len(places)) + 2)[1:-1])
    elif sample.axes[0].is_date:
        import pandas as pd

        knots = sample.axes[0].numbers(pd.to_datetime(knots))
    knots, (low, high) = np.unique(as_floats("knots", knots)), places[[0, -1]]
    check_finite("knots", knots)
    if len(knots) and (knots.min() > high or knots.max() < low) and not sample.is_level:
        raise ValueError(
            f"No knot of {sample.label} lies between {low:g} and {high:g}. Check their units."
        )
    return np.r_[low, knots[(knots > low) & (knots < high if order else knots <= high)], high]
