"""Curves that repeat: splines of any order on a circle."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, cast

import numpy as np
from numpy.polynomial import Polynomial
from scipy import sparse

from triqr._core.arrays import Flags, Floats
from triqr._core.caching import cached_property
from triqr._core.checks import check_choice, check_count, check_finite
from triqr._core.warning import warn
from triqr.terms.axis import LOCAL_CLOCK, Axis
from triqr.terms.curve.knots import Candidates
from triqr.terms.curve.view import FittedCurve
from triqr.terms.spline import Spline
from triqr.terms.term import Prior, Sample, Space, Term
from triqr.terms.view import FittedParts

_DAYS = {"day": 1.0, "week": 7.0, "year": 365.2425}
"""The length in days of each period that can be given by name."""
_MONDAY = 4.0
"""The day number of the first Monday after 1 January 1970, from which dates count."""
_BERNOULLI = ([-1 / 2, 1], [1 / 6, -1, 1], [0, 1 / 2, -3 / 2, 1], [-1 / 30, 0, 1, -2, 1])
"""The coefficients of Bernoulli's polynomials, from the first."""


class FittedCycle(FittedCurve):
    """A curve that repeats. It is drawn over one period."""

    def cycle(self, observed: Floats) -> tuple[float, float]:
        """The start and the length of the period that is drawn.

        A year starts in January and a week on Monday. For numbers it starts at a multiple of the
        period, or at the least observation if the data span no more than one period.
        """
        first, length = self._term.knots[0], float(np.ptp(self._term.knots))
        if self._axes[0].is_date:
            length = round(length, 6)
            return first - (first - _MONDAY * (length == _DAYS["week"])) % length, length
        return observed.min() if np.ptp(observed) <= length else first - first % length, length

    def folded(self, x: Floats) -> Floats:
        start, length = self.cycle(x)
        return start + length * (((x - start) / length).round(9) % 1)

    def drawn_at(self, observed: Floats) -> Floats:
        start, length = self.cycle(observed[:, 0])
        points = super().drawn_at(observed)[:, 0]
        return np.union1d(start + (points - start) % length, [start, start + length])[:, None]


@dataclass(frozen=True, eq=False)
class Periodic(Spline):
    """A spline whose knots span one period. At the ends all but the last derivative meet."""

    kind = "periodic curve"

    @classmethod
    def claims(cls, options: Mapping[str, Any]) -> bool:
        return "period" in options

    @classmethod
    def qualifiers(cls, options: Mapping[str, Any]) -> list[str]:
        period, order = options["period"], options.get("order", 1)
        text = f"{period:g}" if isinstance(period, Real) else repr(str(period))
        is_local = options.get("clock") == "local"
        return [f"order={order}"] * (order != 1) + [f"period={text}"] + [LOCAL_CLOCK] * is_local

    @classmethod
    def place(  # type: ignore[override]
        cls,
        sample: Sample,
        *,
        period: Any,
        order: int = 1,
        knots: Any = None,
        clock: str | None = None,
    ) -> tuple[Term, None]:
        check_choice("order", order, (0, 1, 2, 3))
        length, x = _length(period, sample), sample.values[:, 0]
        _check_clock(clock, length, sample)
        term = cls(x[sample.weights > 0].min() + np.array([0, length]), int(order))
        term = replace(term, candidates=Candidates.of(term.folded(x), sample.weights))
        if not (term._allowed.any() or sample.is_level):
            raise ValueError(
                f"All rows of {sample.label} lie at one point of the period. Check it."
            )
        if knots is None:
            return term._spread(12), None
        if np.ndim(knots) == 0:
            check_count("knots", knots, 2)
            knots = term.knots[0] + length * np.arange(knots) / knots
        else:
            knots = sample.axes[0].numbers(knots)
            check_finite("knots", knots)
        start = np.min(knots)
        phases = np.unique(((knots - start) / length % 1).round(9) % 1)
        return cls(start + length * np.append(phases, 1), int(order)), None

    @property
    def space(self) -> Space:
        return Space("circle", float(np.ptp(self.knots)))

    def folded(self, x: Floats) -> Floats:
        """Each x moved into the first period, and rounded so that x and x plus a period agree."""
        start, length = self.knots[0], self.knots[-1] - self.knots[0]
        return start + length * (((x - start) / length % 1).round(9) % 1)

    def continuing(self, earlier: Any) -> Term:
        return earlier

    @property
    def nodes(self) -> Floats:
        return self.knots[:-1]

    @property
    def inner_knots(self) -> Floats:
        return self.knots[:-1]

    @cached_property
    def extended_knots(self) -> Floats:
        count = len(self.knots) - 1
        turns, places = np.divmod(np.arange(-self.order, count + 1 + self.order), count)
        return self.knots[places] + turns * np.ptp(self.knots)

    @cached_property
    def unfolding(self) -> sparse.csr_array:
        count = len(self.knots) - 1
        return sparse.eye_array(count, format="csr")[np.arange(count + self.order) % count]

    @cached_property
    def penalty(self) -> sparse.csr_array:
        last = self.derivatives[-1]
        return (last - last[np.arange(last.shape[0]) - 1])[: last.shape[0] * (last.shape[0] > 1)]

    @cached_property
    def null_space(self) -> sparse.csr_array:
        return sparse.csr_array(np.ones((self.width, 1)))

    def centred_gains(self, gains: Floats, scores: Floats) -> Floats:
        """The gains of new knots, corrected for the curve's having to repeat.

        On a circle, ``(x - t)+^k / k!`` is replaced by Bernoulli's polynomial of the phase, and the
        two differ by a polynomial. The jumps sum to zero, so a constant in the gains has no effect,
        and they are centred on the midrange of those at the knots in use.
        """
        candidates, order, length = (
            cast(Candidates, self.candidates),
            self.order,
            np.ptp(self.knots),
        )
        phases = (candidates.places - self.knots[0]) / length
        sums = np.bincount(candidates.index, scores, len(phases))
        bernoulli = Polynomial(_BERNOULLI[order]) * length**order / math.factorial(order + 1)
        for m in range(order + 2):
            gains = gains - bernoulli.deriv(m)(1 - phases) * (sums @ phases**m) / math.factorial(m)
        used = gains[np.searchsorted(candidates.places, self.inner_knots)]
        return gains - (used.max() + used.min()) / 2

    @property
    def prior(self) -> Prior:
        """A single penalty, unlike a spline's pair by distance and by rank.

        The rows are not independent, and phases have no long tail that ranks would even out.
        """
        return self.plain_prior()

    def view(self, fitted: FittedParts) -> FittedCycle:
        return FittedCycle(self, fitted)

    def test_basis(self, values: Floats, used: Flags) -> Floats:
        angles = np.outer(
            values[:, 0] - self.knots[0], 2 * np.pi * np.arange(1, 4) / np.ptp(self.knots)
        )
        return np.column_stack([np.cos(angles), np.sin(angles).round(9)])


def _check_clock(clock: str | None, length: float, sample: Sample) -> None:
    check_choice("clock", clock, (None, "local", "utc", "UTC"))
    axis = sample.axes[0]
    if clock and not axis.is_date:
        raise ValueError(f"clock={clock!r} needs dates. Remove it, or pass a column of dates.")
    if not clock and axis.has_summer_time and length <= _DAYS["week"]:
        warn(
            f"The clock of {axis.label} changes in the data, as for summer time, and the period "
            f"of {sample.label} follows UTC. For what people do, write clock='local'; for what the "
            "sun does, clock='utc'."
        )


def _length(period: Any, sample: Sample) -> float:
    if isinstance(period, Real):
        if not 0 < float(period) < np.inf:
            raise ValueError(f"period must be a positive number; got {period!r}.")
        return float(period)
    if not sample.axes[0].is_date:
        raise ValueError(f"period={period!r} needs dates. Give a number, in the units of x.")
    if isinstance(period, str):
        check_choice("period", period, tuple(_DAYS))
        return _DAYS[period]
    return _length(Axis("period").numbers([period]).item(), sample)
