"""Varying coefficients: a number w times any other kind of term."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from triqr._core.arrays import Flags, Floats
from triqr._core.caching import cached_property
from triqr.terms.adaptive_mesh import AdaptiveMesh
from triqr.terms.kinds import restored, saved
from triqr.terms.term import Prior, Restrictions, Sample, Space, State, Term, WantedKnots
from triqr.terms.view import FittedParts, FittedTerm


@dataclass(frozen=True, eq=False)
class Varying(Term):
    """The term `inner` times a number w, which is the last covariate. It holds no constant.

    Its coefficients are those of `inner` times `unit`, which puts them in the response's units.
    """

    inner: Term
    w: Floats
    """The values of w on the rows that the term was placed on."""

    kind, has_constant = "varying", False

    @classmethod
    def place(cls, sample: Sample, *, inner: Any = None, **options: Any) -> tuple[Term, None]:
        w = sample.values[:, -1]
        if not w[sample.weights > 0].any():
            raise ValueError(
                f"In {sample.label}, {sample.axes[-1].label} is zero. Remove the term."
            )
        return cls(inner.place(_without_w(sample), **options)[0], w), None

    def state(self) -> State:
        return {"inner": saved(self.inner), "unit": self.unit}

    @classmethod
    def restore(cls, state: State, sample: Sample) -> Term:
        w = sample.values[:, -1] if len(sample.values) else np.array([float(state["unit"])])
        return cls(restored(state["inner"], _without_w(sample)), w)

    @cached_property
    def unit(self) -> float:
        """The root mean square of w."""
        return float(np.sqrt(np.mean(self.w**2)))

    def _multipliers(self, values: Floats) -> Floats:
        return values[:, -1] / self.unit

    def _around(self, inner: Term) -> "Varying":
        return self if inner is self.inner else replace(self, inner=inner)

    def evaluate(self, values: Floats) -> tuple[sparse.csr_array, Flags]:
        basis, inside = self.inner.evaluate(values[:, :-1])
        return sparse.csr_array(sparse.diags_array(values[:, -1] / self.unit) @ basis), inside

    @cached_property
    def penalty(self) -> sparse.csr_array:
        return self.inner.penalty / self.unit

    @property
    def null_space(self) -> sparse.csr_array:
        return self.inner.null_space

    @property
    def constraints(self) -> sparse.csr_array:
        return self.inner.constraints

    @property
    def constrained_null_space(self) -> Flags:
        return self.inner.constrained_null_space

    @property
    def space(self) -> Space | None:
        inner = self.inner.space
        return inner and inner._replace(multipliers=self._multipliers)

    @property
    def has_redundant_penalty(self) -> bool:
        return self.inner.has_redundant_penalty

    @property
    def is_random(self) -> bool:
        return self.inner.is_random

    @property
    def threshold(self) -> float:
        return self.inner.threshold

    @property
    def poincare_constant(self) -> float:
        return self.inner.poincare_constant * self.unit

    @property
    def generates_knots(self) -> bool:
        return self.inner.generates_knots

    @property
    def follows_rows(self) -> bool:
        return self.inner.follows_rows

    @property
    def is_bounded(self) -> bool:
        return self.inner.is_bounded

    def prepared(self, lam: float, previous: Any) -> Term:
        return self._around(self.inner.prepared(lam / self.unit, previous and previous.inner))

    def complete(self) -> Term:
        return self._around(self.inner.complete())

    def review(
        self, scores: Floats, lam: float, zero: Restrictions, may_drop: bool
    ) -> tuple[float, Term]:
        excess, inner = self.inner.review(scores * self.w, lam, zero, may_drop)
        return excess, self._around(inner)

    def carried(self, other: Any, coef: Floats) -> Floats:
        return self.inner.carried(other.inner, coef)

    def bends(self, zero: Restrictions) -> Flags:
        return self.inner.bends(zero)

    def dimension(self, zero: Restrictions, backend: str) -> int:
        return self.inner.dimension(zero, backend)

    def view(self, fitted: FittedParts) -> FittedTerm:
        """The coefficient of w, as a function of the other covariates."""
        return self.inner.view(fitted._replace(axes=fitted.axes[:-1], coef=fitted.coef / self.unit))

    def test_basis(self, values: Floats, used: Flags) -> Floats:
        basis = np.column_stack([np.ones(len(used)), self.inner.test_basis(values[:, :-1], used)])
        return values[:, -1:] * basis

    @property
    def prior(self) -> Prior:
        return self.inner.prior._replace(rows=self.inner.prior.rows / self.unit)

    @property
    def adaptive_mesh(self) -> AdaptiveMesh | None:
        if not (mesh := self.inner.adaptive_mesh):
            return None
        return mesh._replace(
            rebuild=lambda *layout: self._around(mesh.rebuild(*layout)),
            multipliers=self._multipliers,
        )

    def working(self, count: int, extra: Floats | None = None) -> Term:
        return self._around(self.inner.working(count, extra))

    def continuing(self, earlier: Any) -> Term:
        return self._around(self.inner.continuing(earlier.inner))

    def wanted_knots(self, scores: Floats, variances: Floats) -> WantedKnots | None:
        w = self.w[: len(scores)]
        return self.inner.wanted_knots(scores * w, variances * w**2)


def _without_w(sample: Sample) -> Sample:
    return sample._replace(values=sample.values[:, :-1], axes=sample.axes[:-1])
