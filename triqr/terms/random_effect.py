"""A penalized intercept per level of a factor.

Under the exact estimator these are Koenker's penalized fixed effects: a lasso on the intercepts.
Under the smoothed one they are normal random effects.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from triqr._core.arrays import Flags, Floats
from triqr._core.caching import cached_property
from triqr.terms.term import Restrictions, Sample, State, Term
from triqr.terms.view import FittedParts, FittedTerm

_MOST_TESTED = 40
"""Beyond this many levels the test pools them, which keeps its size and bounds its cost."""


class FittedEffects(FittedTerm["RandomEffect"]):
    """The intercept of each level. Call it with levels to look them up; a new one gets 0.

    Attributes
    ----------
    values : ndarray of shape (k,)
        In the order of `levels`.

    Examples
    --------
    >>> import triqr
    >>> data = {"g": list("aaabbbccc"), "y": [0, 0, 0, 5, 5, 5, 7, 7, 7]}
    >>> triqr.rqss("y ~ re(g, lam=1)", data).terms["re(g)"](["a", "c", "new"]).round(4)
    array([-5.,  2.,  0.])
    """

    picture = "levels"

    @property
    def levels(self) -> Any:
        """The levels that were fitted, as a pandas index."""
        return self._axes[0].levels

    def drawn_at(self, observed: Floats) -> Floats:
        return np.arange(len(self.values), dtype=np.float64)[:, None]


@dataclass(frozen=True, eq=False)
class RandomEffect(Term):
    """An effect for each of `count` levels, whose codes are its covariate."""

    count: int

    kind, function = "random effect", "re"
    has_constant, takes_factor, is_random = False, True, True
    threshold = 1.3  # Most levels are real, so the best soft threshold is a low one.

    @classmethod
    def place(cls, sample: Sample) -> tuple[Term, None]:
        return cls(len(sample.axes[0].levels)), None

    def state(self) -> State:
        return {}

    @classmethod
    def restore(cls, state: State, sample: Sample) -> Term:
        return cls.place(sample)[0]

    def evaluate(self, values: Floats) -> tuple[sparse.csr_array, Flags]:
        codes = values[:, 0].astype(np.int32)
        known = codes >= 0
        parts = np.ones(known.sum()), codes[known], np.append(0, known.cumsum())
        return sparse.csr_array(parts, shape=(len(codes), self.count)), np.ones(len(codes), bool)

    @cached_property
    def penalty(self) -> sparse.csr_array:
        return sparse.eye_array(self.count, format="csr")

    @cached_property
    def null_space(self) -> sparse.csr_array:
        return sparse.csr_array((self.count, 0))

    def dimension(self, zero: Restrictions, backend: str) -> int:
        return int(self.bends(zero).sum())

    def margin_rows(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Levels have no order, so there are no bends, and each differs from their mean."""
        return self.penalty[:0], self.penalty * (2 / self.count)

    def view(self, fitted: FittedParts) -> FittedEffects:
        return FittedEffects(self, fitted)

    def test_basis(self, values: Floats, used: Flags) -> Floats:
        pools = min(self.count, _MOST_TESTED)
        return np.eye(pools)[values[:, 0].astype(int) * pools // self.count]
