"""The basis and the penalties of a product of two terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from triqr._core import memory
from triqr._core.arrays import Flags, Floats, Indices
from triqr._core.caching import cached_property
from triqr._core.warning import silenced
from triqr.terms.linear import Linear
from triqr.terms.product.margin import Margin, MarginCall
from triqr.terms.product.view import FittedProduct
from triqr.terms.term import Function, Prior, Sample, State, Term
from triqr.terms.view import FittedParts

_SIZE_POWER = 0.6
"""The default number of coefficients grows as this power of the number of rows."""
_SIZE_FACTOR = 2.0
"""The factor on that power. It gives 8 by 8 coefficients for 300 rows, and 18 by 18 for 5,000."""
_MOST_SIZE = 1500
"""The most coefficients that a product gets by default. A fit then takes half a minute."""
_CROWDED = 0.2
"""A product is refined above this many degrees of freedom per coefficient. The bias from its coarse
nodes is then as large as its noise."""
_GROWTH = 4.0
"""Refining multiplies the coefficients by this, which about halves each margin's spacing."""
_BYTES_PER_COEFFICIENT = 10_000
"""The memory that a fit needs, as measured on two curves of 120 knots. Larger ones take more."""
_MOST_WORK = 2e8
"""The limit on the number of coefficients times the narrower margin's, to which a factorization's
work is proportional. Two curves of 120 knots take ten seconds, so this is about twenty minutes."""
_MOST_DENSE = 10**6
"""Up to this many multiplications, dense evaluation is faster than building a sparse basis."""
_SHARES = {1: 1.0, 2: 1.5}
"""The margins split the logarithm of the size in these proportions, by their covariate counts."""
_NODES = {1: (5, 60), 2: (20, 400)}
"""The fewest and the most nodes of a margin, by its number of covariates."""
_TESTED = {1: 3, 2: 5}
"""How many of a margin's smoothest functions are tested, by its number of covariates: about as many
as a cubic curve or a quadratic surface has."""


@dataclass(frozen=True, eq=False)
class Product(Term):
    """The tensor product of two margins: an interaction, with mean zero along each of them.

    The lambda of a margin multiplies the total variation, across the other, of its own bends. With
    B for bends and G for differences, those are the rows ``kron(B, G)`` and ``kron(G, B)``. If both
    margins have free slopes, each lambda also takes the twist ``kron(G, G)``, so nothing is free.
    """

    margins: tuple[Margin, Margin]
    placing: tuple[Sequence[MarginCall], Sample] | None = None
    """The margins' calls, and the sample without its rows, for `finer`. None after loading."""

    kind, has_constant, has_redundant_penalty = "product", False, True

    @classmethod
    def place(cls, sample: Sample, *, margins: Sequence[MarginCall] = ()) -> tuple[Term, None]:
        size = _SIZE_FACTOR * np.count_nonzero(sample.weights) ** _SIZE_POWER
        return cls._of_size(sample, margins, size), None

    @classmethod
    def _of_size(cls, sample: Sample, calls: Sequence[MarginCall], size: float) -> "Product":
        samples = _split(sample, [call.kind.arguments for call in calls])
        counts = _node_counts(calls, samples, min(size, _MOST_SIZE))
        first, second = map(Margin.place, calls, samples, counts)
        rowless = sample._replace(values=np.zeros((0, 0)), weights=np.zeros(0), pins=0)
        product = cls((first, second), (calls, rowless))
        product._require_room(sample.label)
        return product

    def finer(self, values: Floats, weights: Floats, edf: float) -> Term:
        if not (self.placing and edf > _CROWDED * self.width and self.width < _MOST_SIZE / 2):
            return self
        calls, sample = self.placing
        with silenced():  # The margins gave their warnings when they were first placed.
            refined = self._of_size(
                sample._replace(values=values, weights=weights), calls, _GROWTH * self.width
            )
        return refined if refined.width > self.width else self

    def continuing(self, earlier: Any) -> Term:
        return earlier if earlier.width > self.width else self

    def _require_room(self, label: str) -> None:
        """Refuse a product whose factor would be too large, before any of its rows are built."""
        sizes = [margin.term.width for margin in self.margins]
        what = f"{label}, with {sizes[0]:,} by {sizes[1]:,} coefficients,"
        remedy = "Give its margins fewer knots, vertices or levels, or leave their number to triqr."
        memory.require(_BYTES_PER_COEFFICIENT * self.width, what, remedy)
        if self.width * min(sizes) > _MOST_WORK:
            raise MemoryError(f"{what} is too large to fit. {remedy}")

    def state(self) -> State:
        return {"margins": [margin.state() for margin in self.margins]}

    @classmethod
    def restore(cls, state: State, sample: Sample) -> Term:
        samples = _split(sample, [np.shape(margin["box"])[1] for margin in state["margins"]])
        first, second = map(Margin.restore, state["margins"], samples)
        return cls((first, second))

    @property
    def width(self) -> int:
        return self.margins[0].contrasts.shape[1] * self.margins[1].contrasts.shape[1]

    @property
    def columns(self) -> tuple[slice, slice]:
        """The slice of the product's covariates that belongs to each margin."""
        count = self.margins[0].term.arguments
        return slice(count), slice(count, None)

    def evaluate(self, values: Floats) -> tuple[sparse.csr_array, Flags]:
        pairs = list(zip(self.margins, self.columns, strict=True))
        bases, insides = zip(
            *(margin.evaluate(values[:, columns]) for margin, columns in pairs), strict=True
        )
        return _row_products(*bases), self._inside(*insides)

    def function_of(self, coefs: Floats) -> Function:
        sparsely = super().function_of(coefs)
        if coefs.size > _MOST_DENSE:
            return sparsely
        functions, columns = [margin.basis_function() for margin in self.margins], self.columns
        table = coefs.reshape(self.margins[0].contrasts.shape[1], -1)

        def function(values: Floats) -> tuple[Floats, Flags]:
            if len(values) * coefs.size > _MOST_DENSE:
                return sparsely(values)
            (first, in_first), (second, in_second) = (
                f(values[:, at]) for f, at in zip(functions, columns, strict=True)
            )
            halves = (first @ table).reshape(*second.shape, coefs.shape[1])
            return (second[:, None] @ halves)[:, 0], self._inside(in_first, in_second)

        return function

    def _inside(self, first: Flags, second: Flags) -> Flags:
        """Which points lie within both margins' ranges, or within the domain if just one has it.

        A point outside a domain gets NaN, which one beyond the other margin's range must not.
        """
        bounded = [margin.term.is_bounded for margin in self.margins]
        return first & second if bounded[0] == bounded[1] else first if bounded[0] else second

    @cached_property
    def _penalties(self) -> list[sparse.csr_array]:
        bends, steps = zip(*(margin.rows for margin in self.margins), strict=True)
        if all(margin.has_free_slopes for margin in self.margins):
            slopes = (margin.rows[1] / margin.term.poincare_constant for margin in self.margins)
            bends = tuple(map(sparse.vstack, zip(bends, slopes, strict=True)))
        return [sparse.kron(bends[0], steps[1], "csr"), sparse.kron(steps[0], bends[1], "csr")]

    @cached_property
    def penalty(self) -> sparse.csr_array:
        return sparse.vstack(self._penalties, format="csr")

    @cached_property
    def null_space(self) -> sparse.csr_array:
        return sparse.csr_array((self.width, 0))

    def lambda_names(self, group: str) -> tuple[str, ...]:
        return lambdas_along(group, [margin.label for margin in self.margins])

    @cached_property
    def lambda_codes(self) -> Indices:
        return np.repeat([0, 1], [rows.shape[0] for rows in self._penalties])

    @cached_property
    def prior(self) -> Prior:
        weights = np.array([self.lambda_codes == code for code in (0, 1)], np.float64)
        return Prior(self.penalty, weights, self.width, np.zeros(0, np.intp))

    @property
    def is_random(self) -> bool:
        return any(margin.tree is None for margin in self.margins)

    @property
    def level_column(self) -> int:
        return 0 if self.margins[0].tree is None else self.margins[0].term.arguments

    @property
    def follows_rows(self) -> bool:
        return any(margin.term.follows_rows for margin in self.margins)

    @property
    def is_bounded(self) -> bool:
        return any(margin.term.is_bounded for margin in self.margins)

    def view(self, fitted: FittedParts) -> FittedProduct:
        return FittedProduct(self, fitted)

    def test_basis(self, values: Floats, used: Flags) -> Floats:
        first, second = (
            margin.smoothest(values[:, columns], _TESTED[margin.term.arguments])
            for margin, columns in zip(self.margins, self.columns, strict=True)
        )
        return (first[:, :, None] * second[:, None]).reshape(len(values), -1)


def lambdas_along(group: str, labels: Sequence[str]) -> tuple[str, ...]:
    """The names of a product's lambdas, from its own and its margins'."""
    return tuple(f"{group} along {label}" for label in labels)


def _split(sample: Sample, counts: Sequence[int]) -> list[Sample]:
    parts = [slice(*ends) for ends in pairwise(np.cumsum([0, *counts]))]
    return [
        sample._replace(values=sample.values[:, part], axes=sample.axes[part]) for part in parts
    ]


def _node_counts(calls: Sequence[MarginCall], samples: Sequence[Sample], size: float) -> list[int]:
    """Split `size` coefficients into two node counts. What one cannot use goes to the other."""
    shares = np.array([_SHARES[call.kind.arguments] for call in calls])
    counts = size ** (shares / shares.sum())
    for k, (call, sample) in enumerate(zip(calls, samples, strict=True)):
        distinct = len(np.unique(sample.values @ np.array([1, 1j][: call.kind.arguments])))
        is_factor = sample.axes[0].levels is not None
        most = 2 if call.kind is Linear and not is_factor else distinct
        if is_factor or most < counts[k]:
            counts[k], counts[1 - k] = most, size / most
    return [int(np.clip(n, *_NODES[c.kind.arguments])) for n, c in zip(counts, calls, strict=True)]


def _row_products(first: Any, second: Any) -> sparse.csr_array:
    """The Kronecker product of each row of one sparse matrix with the same row of the other."""
    owners = np.repeat(np.arange(first.shape[0]), np.diff(first.indptr))
    copies = second[owners]
    repeats = np.diff(copies.indptr)
    entries = np.repeat(first.data, repeats) * copies.data
    columns = np.repeat(first.indices * second.shape[1], repeats) + copies.indices
    shape = first.shape[0], first.shape[1] * second.shape[1]
    return sparse.csr_array((entries, columns, copies.indptr[first.indptr]), shape)
