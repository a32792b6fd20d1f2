"""The effect of a missing value: one coefficient for the rows that have a gap in a column."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from triqr._core.arrays import Flags, Floats
from triqr._core.caching import cached_property
from triqr.terms.term import Restrictions, Sample, State, Term
from triqr.terms.view import FittedParts, FittedTerm

LEVELS = "present", "missing"
"""The term's covariate is an index into these: 0 if the value is present, 1 if missing."""


class FittedGap(FittedTerm["GapEffect"]):
    """The effect of a gap, which is the one entry of `values`."""

    picture = "levels"

    def drawn_at(self, observed: Floats) -> Floats:
        return np.arange(len(LEVELS), dtype=np.float64)[:, None]


@dataclass(frozen=True, eq=False)
class GapEffect(Term):
    """One coefficient. Its penalty shrinks it where the gaps are too few to show it."""

    kind, has_constant = "gap", False
    threshold = 1.3  # As for a random effect, since most gaps do say something.

    @classmethod
    def place(cls, sample: Sample) -> tuple[Term, None]:
        return cls(), None

    def state(self) -> State:
        return {}

    @classmethod
    def restore(cls, state: State, sample: Sample) -> Term:
        return cls()

    def evaluate(self, values: Floats) -> tuple[sparse.csr_array, Flags]:
        return sparse.csr_array(values), np.ones(len(values), bool)

    @cached_property
    def penalty(self) -> sparse.csr_array:
        return sparse.eye_array(1, format="csr")

    @cached_property
    def null_space(self) -> sparse.csr_array:
        return sparse.csr_array((1, 0))

    def dimension(self, zero: Restrictions, backend: str) -> int:
        return int(self.bends(zero).sum())

    def view(self, fitted: FittedParts) -> FittedGap:
        return FittedGap(self, fitted)

    def test_basis(self, values: Floats, used: Flags) -> Floats:
        return values
