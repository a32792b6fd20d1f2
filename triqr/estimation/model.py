"""A model: terms placed on data."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..solver import Settings
from ..solver.arrays import Floats, Indices, Matrix
from ..terms import Term
from .knots import Candidates

LASSO = "lasso"
"""The name of the linear term's lambda."""


@dataclass(frozen=True, eq=False)
class Block:
    """One term with its covariates.

    Blocks with the same `group` share a lambda: they are the levels of one ``by=`` term.
    """

    label: str
    group: str
    term: Term
    values: Any
    rows: Indices | None = None
    """The rows that `values` belong to, if not all."""
    basis: Matrix | None = None
    """The basis at `values`, if it is known already."""
    candidates: Candidates | None = None
    """The places for knots, if they are to be generated."""

    has_data_mesh: bool = False

    @property
    def follows_rows(self) -> bool:
        """Whether the term may bend at every observation, and so depends on all of them."""
        return self.has_data_mesh or self.candidates is not None

    def with_term(self, term: Term) -> "Block":
        """The block with other knots."""
        return self if term is self.term else replace(self, term=term, basis=None)

    def own(self, per_row: Floats) -> Floats:
        """The entries that belong to this block's rows."""
        return per_row if self.rows is None else per_row[self.rows]

    def matrix(self, count: int) -> Matrix:
        """The basis on all `count` rows."""
        basis = self.term.evaluate(self.values)[0] if self.basis is None else self.basis
        return basis if self.rows is None else scatter(basis, self.rows, count)


@dataclass(frozen=True, eq=False)
class Model:
    """Everything that a fit depends on but tau and the lambdas. The first block is linear."""

    blocks: Sequence[Block]
    y: Floats
    weights: Floats
    constraints: tuple[sparse.csr_array, Floats] | None = None
    """Inequalities on the linear coefficients."""
    settings: Settings = field(default_factory=Settings)
    shared: dict[str, Any] = field(default_factory=dict)
    """Work that holds for any tau, lambda, response and resampling of this model."""

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        kept = {name: value for name, value in self.shared.items() if name == "gauge"}
        return Model, (self.blocks, self.y, self.weights, self.constraints, self.settings, kept)

    def release(self) -> None:
        """Free the designs and factors that were kept for further fits."""
        for name in set(self.shared) - {"gauge"}:
            del self.shared[name]

    @cached_property
    def total_weight(self) -> float:
        """The sum of the weights."""
        return float(self.weights.sum())

    @cached_property
    def has_frequencies(self) -> bool:
        """Whether the weights are whole numbers, which count as repeated rows."""
        return np.array_equal(self.weights, np.rint(self.weights))

    @cached_property
    def size(self) -> float:
        """The number of observations."""
        return float(self.weights.sum() if self.has_frequencies else np.count_nonzero(self.weights))

    @cached_property
    def frequencies(self) -> Floats:
        """The weights, scaled to sum to `size`."""
        return self.weights * (self.size / self.weights.sum())

    @cached_property
    def centre(self) -> float:
        """A typical response."""
        return float(np.median(self.y[self.weights > 0]))

    @property
    def shift(self) -> float:
        """What is taken off the response before solving. A smooth term's level restores it."""
        return self.centre if len(self.blocks) > 1 else 0.0

    @cached_property
    def spread(self) -> float:
        """The typical distance of a response from `centre`."""
        distances = np.abs(self.y[self.weights > 0] - self.centre)
        return float(np.median(distances) or distances.mean() or abs(self.centre) or 1.0)


def scatter(basis: Matrix, rows: Indices, count: int) -> sparse.csr_array:
    """Place the rows of `basis` at increasing positions among `count` rows of zeros."""
    matrix = sparse.csr_array(basis)
    starts = np.zeros(count + 1, matrix.indptr.dtype)
    starts[rows + 1] = np.diff(matrix.indptr)
    np.cumsum(starts, out=starts)
    return sparse.csr_array((matrix.data, matrix.indices, starts), shape=(count, matrix.shape[1]))


def side_by_side(blocks: Sequence[Matrix]) -> Matrix:
    """Join blocks of columns. A single block stays as it is, dense or sparse."""
    if len(blocks) == 1:
        return blocks[0]
    return sparse.hstack([sparse.csr_array(block) for block in blocks], format="csr")


def diagonal(blocks: Sequence[Matrix]) -> Matrix:
    """Place blocks along a diagonal. A single block stays as it is, dense or sparse."""
    if len(blocks) == 1:
        return blocks[0]
    parts = [sparse.csr_array(block) for block in blocks]
    offsets = np.cumsum([0, *(part.shape[1] for part in parts)]).tolist()
    columns = np.concatenate([part.indices + at for part, at in zip(parts, offsets, strict=False)])
    lengths = np.concatenate([[0], *(np.diff(part.indptr) for part in parts)])
    values = np.concatenate([part.data for part in parts])
    return sparse.csr_array((values, columns, lengths.cumsum()), (len(lengths) - 1, offsets[-1]))
