"""The basis, penalty and constraints of a curve."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
from scipy import sparse

from triqr._core.arrays import Flags, Floats, row_span
from triqr._core.caching import cached_property
from triqr._core.checks import check_choice
from triqr.terms.curve.knots import Candidates, KnotTrial, bulk_span, given_knots, revise
from triqr.terms.curve.view import FittedCurve
from triqr.terms.curve.working import (
    by_distance_and_rank,
    continued_knots,
    wanted_knots,
    working_knots,
)
from triqr.terms.hats import bands, cells_of, differences, hats
from triqr.terms.shape import Shape
from triqr.terms.term import Function, Prior, Restrictions, Sample, Space, State, Term, WantedKnots
from triqr.terms.view import FittedParts

_CLOSE = 1e-6
"""Knots this close, relative to the range, cost the normal equations twelve of sixteen digits."""
_STIFF = 100.0
"""A large lambda raises the distance at which knots count as close, by up to this factor."""


@dataclass(frozen=True, eq=False)
class Curve(Term):
    """A curve on sorted `knots`, the first and last of which bound its range.

    Of order 1 it is given by its values at the knots and goes on straight beyond the ends. Of order
    0 it is given by the value that holds from each knot up to the next.

    Values cannot express the slope between knots that nearly coincide. So of each run of knots less
    than `resolution` apart only one, its anchor, carries a value. Each other knot carries the
    height of a hat that peaks there and falls to zero at the anchors of the two neighbouring runs.
    """

    knots: Floats
    order: int = 1
    shape: Shape = field(default_factory=Shape)
    candidates: Candidates | None = None
    """The places for knots, if they are to be generated."""
    resolution: float = 0.0
    beyond: str = "straight"
    """How the curve continues beyond its ends: "straight" or "level"."""

    kind, function = "curve", "qss"

    @classmethod
    def qualifiers(cls, options: Mapping[str, Any]) -> list[str]:
        return ["order=0"] if np.array_equal(options.get("order", 1), 0) else []

    @classmethod
    def place(
        cls,
        sample: Sample,
        *,
        shape: Any = None,
        order: int = 1,
        knots: Any = None,
        beyond: str = "straight",
    ) -> tuple[Term, None]:
        check_choice("order", order, (0, 1, 2, 3))  # Other kinds claim the last two.
        check_choice("beyond", beyond, ("straight", "level"))
        shape, candidates = Shape.parse(shape), Candidates.of(sample.values[:, 0], sample.weights)
        if not order and shape.curvature:
            raise ValueError(
                f"The steps of {sample.label} cannot be convex or concave. Use order=1."
            )
        if len(candidates.places) == 1 and not sample.is_level:
            raise ValueError(
                f"{sample.label} has a single value of x, so it is no curve. Remove the term."
            )
        if len(candidates.places) == 1:
            return cls(candidates.places[[0, 0]], 0), None
        if knots is None:
            return cls(candidates.first_knots(order), order, shape, candidates, beyond=beyond), None
        return cls(
            given_knots(knots, sample, candidates.places, order), order, shape, beyond=beyond
        ), None

    def state(self) -> State:
        generated, resolution = self.generates_knots, self.resolution
        options = {"order": self.order, "shape": self.shape, "resolution": resolution}
        return {"knots": self.knots, "generated": generated, "beyond": self.beyond, **options}

    @classmethod
    def restore(cls, state: State, sample: Sample) -> Term:
        generates = state["generated"] and len(sample.values)
        places = Candidates.of(sample.values[:, 0], sample.weights) if generates else None
        shape, resolution = Shape(*state["shape"]), state.get("resolution", 0.0)
        return cls(
            state["knots"],
            state["order"],
            shape,
            places,
            resolution,
            state.get("beyond", "straight"),
        )

    @property
    def width(self) -> int:
        return len(self.knots) - 1 + self.order

    @property
    def nodes(self) -> Floats:
        """The points whose values determine the curve."""
        return self.knots[: self.width]

    @property
    def inner_knots(self) -> Floats:
        """The knots at which the curve may bend."""
        return self.knots[1:-1]

    def derivative(self, x: Floats) -> sparse.csr_array:
        """The rows that give the slope to the right of each x."""
        moves = (self.beyond == "straight") | ((x >= self.knots[0]) & (x < self.knots[-1]))
        return self._slopes[np.searchsorted(self.inner_knots, x, side="right")] * moves[:, None]

    @property
    def space(self) -> Space:
        return Space("line", stays_level=self.beyond == "level")

    @property
    def generates_knots(self) -> bool:
        return self.candidates is not None

    def prepared(self, lam: float, previous: Term | None) -> Term:
        """The curve in the better conditioned basis. Without a penalty, every place is a knot.

        For knots a gap g apart, penalty entries are of size ``lam / g`` in the basis of values, and
        ``lam / range`` in that of wide hats, while the observations' entries are about 1. The two
        are equally far from 1 at ``g = lam**2 / range``, so wide hats are used only for smaller
        gaps. A large lambda magnifies the rounding of values, so that wider gaps count as close.
        """
        if self.candidates and lam == 0:
            return replace(self, knots=self.candidates.knots(self.order, None))
        curve, span = cast(Curve, (self.candidates and previous) or self), np.ptp(self.knots)
        resolution = (
            min(_CLOSE * np.clip(lam, span, _STIFF * span), lam**2 / span) if self.order else 0.0
        )
        if not (self.candidates or np.diff(self.knots).min() < resolution):
            return self
        curve = curve if resolution == curve.resolution else replace(curve, resolution=resolution)
        if self.candidates and not (previous or curve.anchors.all()):
            return replace(curve, knots=curve.knots[curve.anchors])
        return curve

    def complete(self) -> Term:
        on_all_places = self.prepared(0.0, None)
        return on_all_places.prepared(float(np.ptp(self.knots)), on_all_places)

    def review(
        self, scores: Floats, lam: float, zero: Restrictions, may_drop: bool
    ) -> tuple[float, Term]:
        if not self.candidates:
            return 0.0, self
        excess, wanted = 0.0, self.knots[:0]
        if len(self.nodes) < len(self.candidates.places):
            trial = KnotTrial(self.nodes, self.order, self.shape, np.ptp(self.knots))
            gains = self.candidates.gains(scores, self.order)
            excess, wanted = self.candidates.review(trial, gains, scores, lam)
        inner = revise(self.knots[1:-1], wanted, self.bends(zero), may_drop)
        return excess, self if inner is None else self._between(inner)

    def _between(self, inner: Floats) -> "Curve":
        return replace(self, knots=np.concatenate([self.knots[:1], inner, self.knots[-1:]]))

    def carried(self, other: Term, coef: Floats) -> Floats:
        return coef if other is self else other.evaluate(self.nodes)[0] @ coef * self.anchors

    @cached_property
    def anchors(self) -> Flags:
        """Which nodes carry a value. The two ends always do."""
        anchors = np.append(True, np.diff(self.nodes) >= self.resolution)
        anchors[np.flatnonzero(anchors)[-1]] = False
        anchors[[0, -1]] = True
        return anchors

    @property
    def poincare_constant(self) -> float:
        return float(np.ptp(self.knots)) ** self.order

    def evaluate(self, values: Floats) -> tuple[sparse.csr_array, Flags]:
        x, knots = np.ravel(values), self.knots
        inside = (x >= knots[0]) & (x <= knots[-1])
        x = x.clip(knots[0], knots[-1]) if self.beyond == "level" else x
        if not self.order:
            return bands(np.ones((len(x), 1)), cells_of(knots, x), self.width), inside
        return self._with_wide_hats(hats(knots[self.anchors], x), x, slopes=False), inside

    def function_of(self, coefs: Floats) -> Function:
        if not self.order:
            return super().function_of(coefs)
        knots, slopes = self.knots, self._slopes @ coefs
        heights = self.evaluate(knots)[0] @ coefs

        def function(values: Floats) -> tuple[Floats, Flags]:
            x = values.reshape(-1)
            within = np.minimum(np.maximum(x, knots[0]), knots[-1])
            cells = cells_of(knots, within)
            steps = (within if self.beyond == "level" else x) - knots[cells]
            return heights[cells] + steps[:, None] * slopes[cells], within == x

        return function

    @cached_property
    def penalty(self) -> sparse.csr_array:
        if self.order and self.anchors.all():
            rates = 1 / np.diff(self.knots)
            stencils = np.column_stack([rates[:-1], -rates[:-1] - rates[1:], rates[1:]])
            return bands(stencils, np.arange(len(stencils)), self.width)
        slopes, count = self._slopes, self.width - 1
        return row_span(slopes, 1, count) - row_span(slopes, 0, count - 1) if self.order else slopes

    @cached_property
    def constraints(self) -> sparse.csr_array:
        rows = [self.shape.slope * self._slopes] if self.shape.slope else []
        rows += [self.shape.curvature * self.penalty] if self.shape.curvature else []
        return sparse.vstack(rows, format="csr") if rows else super().constraints

    @cached_property
    def null_space(self) -> sparse.csr_array:
        columns = [np.ones(self.width)]
        if self.order:
            columns.append((self.knots - self.knots[0]) / np.ptp(self.knots) - 0.5)
        entries = np.column_stack(columns) * self.anchors[:, None]
        return bands(entries, np.zeros(self.width, int), len(columns))

    @property
    def constrained_null_space(self) -> Flags:
        return np.array([False, self.shape.slope != 0][: 1 + self.order])

    @property
    def order_rows(self) -> sparse.csr_array | None:
        return None if self.candidates else self.evaluate(self.nodes)[0]

    def margin_rows(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The rows for evenly spaced knots, so that it may bend faster where the data are dense."""
        stencil = (
            np.array([1.0, -2, 1]) * (self.width - 1) / np.ptp(self.knots)
            if self.order
            else np.array([-1.0, 1])
        )
        count = self.width - 1 - self.order
        return bands(np.tile(stencil, (count, 1)), np.arange(count), self.width), differences(
            self.width
        )

    def view(self, fitted: FittedParts) -> FittedCurve:
        return FittedCurve(self, fitted)

    def bends(self, zero: Restrictions) -> Flags:
        flat, binding = zero
        if self.shape.curvature or (self.shape.slope and not self.order):
            flat = flat | binding[len(binding) - len(flat) :]
        if self.shape.slope and self.order:
            level = binding[: self.width - 1]
            flat = flat | (level[1:] & level[:-1])
        return ~flat

    def dimension(self, zero: Restrictions, backend: str) -> int:
        bends, binding = self.bends(zero), zero.binding
        count = 1 + self.order + int(bends.sum())
        if self.shape.slope and self.order:
            pieces = np.concatenate([[0], np.cumsum(bends)])
            count -= len(np.unique(pieces[binding[: self.width - 1]]))
        return count

    def working(self, count: int, extra: Floats | None = None) -> Term:
        if not self.candidates:
            return replace(self, resolution=_STIFF * _CLOSE * bulk_span(self.knots) * self.order)
        places = self.candidates.places
        knots = (
            working_knots(places, count, extra)
            if self.order
            else self.candidates.knots(0, count, extra)
        )
        return replace(self, knots=knots, candidates=None, resolution=0.0)

    def continuing(self, earlier: Any) -> Term:
        fresh = cast(Curve, self.working(earlier.width))
        return (
            replace(fresh, knots=continued_knots(earlier.knots, fresh.knots))
            if self.candidates
            else fresh
        )

    @property
    def prior(self) -> Prior:
        return self.plain_prior(by_distance_and_rank(self.penalty)) if self.order else super().prior

    def wanted_knots(self, scores: Floats, variances: Floats) -> WantedKnots | None:
        return wanted_knots(self.candidates, scores, variances) if self.candidates else None

    @cached_property
    def _slopes(self) -> sparse.csr_array:
        """Rows that give the slope from each node to the next or, for steps, the jump."""
        anchored, cells = self.nodes[self.anchors], np.cumsum(self.anchors)[:-1] - 1
        rates = 1 / np.diff(anchored)[cells] ** self.order
        narrow = bands(np.column_stack([-rates, rates]), cells, len(anchored))
        return self._with_wide_hats(narrow, self.nodes[:-1], slopes=True)

    def _with_wide_hats(
        self, narrow: sparse.csr_array, x: Floats, slopes: bool
    ) -> sparse.csr_array:
        """Add the other knots' hats at `x`, or their slopes, to those of the anchors."""
        if self.anchors.all():
            return narrow
        runs = np.append(0, np.cumsum(np.diff(self.knots) >= self.resolution))
        feet = np.r_[-np.inf, self.knots[self.anchors], np.inf]
        parts = []
        for knot in np.flatnonzero(~self.anchors):
            left, peak, right = feet[runs[knot]], self.knots[knot], feet[runs[knot] + 2]
            rows = np.flatnonzero((x >= left) & (x < right))
            rates = 1 / (peak - np.where(x[rows] < peak, left, right))
            entries = rates if slopes else 1 + rates * (x[rows] - peak)
            parts.append((entries, rows, np.full(len(rows), knot)))
        entries, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        shape, kept = (len(x), self.width), np.flatnonzero(self.anchors).astype(np.int32)
        wide = sparse.csr_array((entries, (rows.astype(np.int32), columns.astype(np.int32))), shape)
        return wide + sparse.csr_array((narrow.data, kept[narrow.indices], narrow.indptr), shape)
