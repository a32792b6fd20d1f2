"""Quadratic and cubic splines, with the total variation of the last derivative as the penalty."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
from scipy import sparse

from triqr._core.arrays import Flags, Floats
from triqr._core.caching import cached_property
from triqr.terms.curve.knots import Candidates, KnotTrial, bulk_span, given_knots, revise
from triqr.terms.curve.view import FittedCurve
from triqr.terms.curve.working import (
    by_distance_and_rank,
    continued_knots,
    wanted_knots,
    working_knots,
)
from triqr.terms.shape import Shape
from triqr.terms.term import Function, Prior, Restrictions, Sample, Space, State, Term, WantedKnots
from triqr.terms.view import FittedParts

_CLOSE = 1e-6
"""No two generated knots are closer than this share of the range: their jumps would be rounding."""
_CROWDED = 0.01
"""A knot without a bend is dropped if its neighbour is within this share of the range."""
_EXCUSABLE = 0.01
"""A knot's gain is put down to the solver's error only up to this share of a bend's cost. A far x
can magnify that error until it would hide any gain."""
_FIRST_KNOTS = 8
"""The number of inner knots from which knot generation starts."""
_SHAPED_KNOTS = 30
"""The number of inner knots of a monotone or convex spline. Its constraints need fixed knots, and
it has no cycles that would need more."""


@dataclass(frozen=True, eq=False)
class Spline(Term):
    """B-splines of degree `order` on sorted `knots`. Beyond the ends it goes on straight."""

    knots: Floats
    order: int
    shape: Shape = field(default_factory=Shape)
    candidates: Candidates | None = None

    kind, function = "spline", "qss"

    @classmethod
    def claims(cls, options: Mapping[str, Any]) -> bool:
        return any(np.array_equal(options.get("order", 1), order) for order in (2, 3))

    @classmethod
    def qualifiers(cls, options: Mapping[str, Any]) -> list[str]:
        return [f"order={options['order']}"]

    @classmethod
    def place(
        cls, sample: Sample, *, order: int = 2, shape: Any = None, knots: Any = None
    ) -> tuple[Term, None]:
        shape, candidates = Shape.parse(shape), Candidates.of(sample.values[:, 0], sample.weights)
        if len(candidates.places) <= order:
            raise ValueError(
                f"{sample.label} needs {order + 1} distinct values of x. Lower its order."
            )
        if knots is not None:
            return cls(
                given_knots(knots, sample, candidates.places, order), int(order), shape
            ), None
        free = cls(candidates.places[[0, -1]], int(order), shape, candidates)
        if any(shape):
            return replace(free._spread(_SHAPED_KNOTS), candidates=None), None
        return free._spread(_FIRST_KNOTS), None

    def state(self) -> State:
        options = {"order": self.order, "shape": self.shape, "generated": self.generates_knots}
        return {"knots": self.knots, **options}

    @classmethod
    def restore(cls, state: State, sample: Sample) -> Term:
        term = cls(state["knots"], state["order"], Shape(*state["shape"]))
        if not (state["generated"] and len(sample.values)):
            return term
        places = Candidates.of(term.folded(sample.values[:, 0]), sample.weights)
        return replace(term, candidates=places)

    def folded(self, x: Floats) -> Floats:
        """Each x in the coordinates of the knots: unchanged, unless the spline is periodic."""
        return x

    @property
    def nodes(self) -> Floats:
        """The knots at which a user gets its values."""
        return self.knots

    @property
    def inner_knots(self) -> Floats:
        """The knot of each penalty row."""
        return self.knots[1:-1]

    @cached_property
    def extended_knots(self) -> Floats:
        """The knots with `order` more at each end, as B-splines need them."""
        return np.pad(self.knots, self.order, "edge")

    @cached_property
    def unfolding(self) -> sparse.csr_array:
        """The matrix from the coefficients to those of all the B-splines."""
        return sparse.eye_array(len(self.knots) - 1 + self.order, format="csr")

    @cached_property
    def derivatives(self) -> list[sparse.csr_array]:
        """The matrices from the coefficients to those of each derivative, from the 0th."""
        maps, t = [self.unfolding], self.extended_knots
        for degree in range(self.order, 0, -1):
            t = t[1:-1]
            rates = sparse.diags_array(degree / (t[degree:] - t[:-degree]))
            maps.append(sparse.csr_array(rates @ (maps[-1][1:] - maps[-1][:-1])))
        return maps

    def _basis(self, x: Floats, derivative: int) -> sparse.csr_array:
        from scipy.interpolate import BSpline

        t = self.extended_knots[derivative : len(self.extended_knots) - derivative]
        x = self.folded(x).clip(self.knots[0], self.knots[-1])
        if not len(x):
            return sparse.csr_array((0, self.width))
        basis = BSpline.design_matrix(x, t, self.order - derivative, extrapolate=True)
        return (basis @ self.derivatives[derivative]).sorted_indices()

    def evaluate(self, values: Floats) -> tuple[sparse.csr_array, Flags]:
        x = self.folded(np.ravel(values))
        basis, beyond = self._basis(x, 0), x - x.clip(self.knots[0], self.knots[-1])
        if beyond.any():
            basis = sparse.csr_array(basis + sparse.diags_array(beyond) @ self._basis(x, 1))
        return basis, beyond == 0

    def function_of(self, coefs: Floats) -> Function:
        from scipy.interpolate import BSpline

        spline = BSpline(self.extended_knots, self.unfolding @ coefs, self.order)

        def function(values: Floats) -> tuple[Floats, Flags]:
            x = self.folded(values.reshape(-1))
            within = np.minimum(np.maximum(x, self.knots[0]), self.knots[-1])
            inside, heights = within == x, spline(within)
            return heights if inside.all() else heights + (x - within)[:, None] * spline(
                within, 1
            ), inside

        return function

    def derivative(self, x: Floats) -> sparse.csr_array:
        """The rows that give the slope at each x."""
        return self._basis(x, 1)

    @cached_property
    def penalty(self) -> sparse.csr_array:
        return self.derivatives[-1][1:] - self.derivatives[-1][:-1]

    @cached_property
    def null_space(self) -> sparse.csr_array:
        """By Marsden's identity, a power's coefficients are symmetric functions of the knots."""
        t = (self.extended_knots - self.knots.mean()) / np.ptp(self.knots)
        sums = np.eye(1, self.order + 1).repeat(self.width, axis=0)
        for offset in range(1, self.order + 1):
            sums[:, 1:] += t[offset : offset + self.width, None] * sums[:, :-1]
        return sparse.csr_array(sums)

    @cached_property
    def constraints(self) -> sparse.csr_array:
        """The B-spline coefficients of the constrained derivatives, times their required signs.

        If all of a derivative's coefficients have one sign, so has the derivative everywhere.
        """
        rows = [sign * self.derivatives[k] for k, sign in enumerate(self.shape, 1) if sign]
        return sparse.vstack(rows, format="csr") if rows else super().constraints

    @property
    def constrained_null_space(self) -> Flags:
        lowest = 1 if self.shape.slope else 2 if self.shape.curvature else np.inf
        return np.arange(self.null_space.shape[1]) >= lowest

    @property
    def order_rows(self) -> sparse.csr_array | None:
        return None if self.candidates else sparse.eye_array(self.width, format="csr")

    @property
    def poincare_constant(self) -> float:
        return float(np.ptp(self.knots)) ** self.order

    @property
    def space(self) -> Space:
        return Space("line")

    @property
    def generates_knots(self) -> bool:
        return self.candidates is not None

    @cached_property
    def _span(self) -> float:
        return bulk_span(np.union1d(cast(Candidates, self.candidates).places, self.knots[[0, -1]]))

    @cached_property
    def _allowed(self) -> Flags:
        """Which of the candidates' places may become knots."""
        places, least = cast(Candidates, self.candidates).places, _CLOSE * self._span
        return (np.diff(places, prepend=self.knots[0]) > least) & (self.knots[-1] - places > least)

    def _on(self, inner: Floats) -> "Spline":
        return replace(self, knots=np.concatenate([self.knots[:1], inner, self.knots[-1:]]))

    def _spread(self, count: int) -> "Spline":
        """The spline on about `count` of the allowed places, evenly spread by rank."""
        places = cast(Candidates, self.candidates).places[self._allowed]
        ranks = np.linspace(-1, len(places), min(count, len(places)) + 2)[1:-1]
        return self._on(places[ranks.round().astype(int)])

    def prepared(self, lam: float, previous: Term | None) -> Term:
        if self.candidates and lam == 0:
            return self._spread(len(self.candidates.places) - self.null_space.shape[1])
        return previous if self.candidates and previous else self

    def complete(self) -> Term:
        return self._spread(len(self.candidates.places)) if self.candidates else self

    def centred_gains(self, gains: Floats, scores: Floats) -> Floats:
        """The gains of new knots, corrected for any constraint on the jumps. Here there is none."""
        return gains

    def review(
        self, scores: Floats, lam: float, zero: Restrictions, may_drop: bool
    ) -> tuple[float, Term]:
        if not (self.candidates and lam):
            return 0.0, self
        gains = self.centred_gains(self.candidates.gains(scores, self.order), scores)
        trial = KnotTrial(
            self.inner_knots, self.order, Shape(), self._span, self._allowed, _EXCUSABLE
        )
        excess, wanted = self.candidates.review(trial, gains, scores, lam)
        bends = self.bends(zero)[len(zero.flat) - len(self.knots) + 2 :]
        inner = self.knots[1:-1]
        if len(wanted) and self.order > 1:
            # A knot homes in on its place by halves. A cluster of j knots a gap g apart would give
            # penalty rows of size g^(1 - j), so the idle ones that it leaves behind must go.
            gaps = np.diff(self.knots)
            stays = bends | (np.minimum(gaps[1:], gaps[:-1]) > _CROWDED * self._span)
            inner, bends = inner[stays], bends[stays]
        revised = revise(inner, wanted, bends, may_drop)
        return excess, self if revised is None else self._on(revised)

    def carried(self, other: Term, coef: Floats) -> Floats:
        from scipy.sparse.linalg import spsolve

        if other is self:
            return coef
        x = np.interp(
            np.linspace(0, 1, 4 * self.width), np.linspace(0, 1, len(self.knots)), self.knots
        )
        basis = self.evaluate(x)[0]
        return spsolve(sparse.csc_array(basis.T @ basis), basis.T @ (other.evaluate(x)[0] @ coef))

    def dimension(self, zero: Restrictions, backend: str) -> int:
        if zero.binding.any():
            return super().dimension(zero, backend)
        ties = self.penalty.shape[0] - self.width + self.null_space.shape[1]
        return self.null_space.shape[1] + max(int(self.bends(zero).sum()) - ties, 0)

    def margin_rows(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The rows for evenly spaced knots, so that it may bend faster where the data are dense."""
        even = np.linspace(self.knots[0], self.knots[-1], len(self.knots))
        return replace(self, knots=even).penalty, super().margin_rows()[1]

    def view(self, fitted: FittedParts) -> FittedCurve:
        return FittedCurve(self, fitted)

    def working(self, count: int, extra: Floats | None = None) -> Term:
        """The spline on fixed knots.

        Above order 1 it takes half of `count`. It needs no more, and more would make its high
        differences ill-conditioned.
        """
        if not self.candidates:
            return self
        places = np.union1d(self.candidates.places, self.knots[[0, -1]])
        knots = working_knots(places, count // 2 if self.order > 1 else count, extra)
        return replace(self, knots=knots, candidates=None)

    def continuing(self, earlier: Any) -> Term:
        fresh: Any = self.working(2 * len(earlier.knots))
        return (
            replace(fresh, knots=continued_knots(earlier.knots, fresh.knots))
            if self.candidates
            else fresh
        )

    @property
    def prior(self) -> Prior:
        return self.plain_prior(by_distance_and_rank(self.penalty))

    def wanted_knots(self, scores: Floats, variances: Floats) -> WantedKnots | None:
        return wanted_knots(self.candidates, scores, variances) if self.candidates else None
