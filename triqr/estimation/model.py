"""A model: terms placed on data."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..locks import cached_property
from ..solver import Settings
from ..solver.arrays import Floats, Indices, Matrix
from ..solver.settings import check_choice
from ..terms import Term
from .knots import Candidates

LASSO = "lasso"
"""The name of the linear term's lambda."""
_RARE = 5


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

    weight_type: str | None = None
    """Whether a weight repeats its row (``"frequency"``) or not (``"sampling"``). None guesses."""
    original_weights: Floats | None = None
    """Those of the model that this is a resample of."""

    def __post_init__(self) -> None:
        check_choice("weight_type", self.weight_type, (None, "frequency", "sampling"))

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        kept = {name: value for name, value in self.shared.copy().items() if name == "gauge"}
        fields = self.blocks, self.y, self.weights, self.constraints, self.settings, kept
        return Model, (*fields, self.weight_type, self.original_weights)

    def resampled(self, y: Floats, weights: Floats) -> "Model":
        """The model on a fold or a bootstrap sample, with its terms centred as they are here."""
        return replace(self, y=y, weights=weights, original_weights=self.centring)

    @property
    def centring(self) -> Floats:
        """The weights under which the smooth terms have mean zero."""
        return self.weights if self.original_weights is None else self.original_weights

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
        """Whether the weights count as repeated rows. By default whole numbers do."""
        if self.weight_type:
            return self.weight_type == "frequency"
        return np.array_equal(self.weights, np.rint(self.weights))

    @cached_property
    def doubt_about_weights(self) -> str | None:
        """What to tell a user whose weights were taken for counts, but look like a survey's.

        Among counts some rows are rare, and a response with no ties is not repeated by the dozen.
        """
        used = self.weights > 0
        weights, y = self.weights[used], self.y[used]
        if self.weight_type or not self.has_frequencies or weights.max() <= _RARE:
            return None
        if weights.min() <= _RARE and (np.median(weights) <= 10 * _RARE or _mostly_tied(y)):
            return None
        return (
            f"The weights are whole numbers, so {len(y):,} rows count as {self.size:,.0f} "
            "observations. If they are survey or population weights, pass weight_type='sampling'; "
            "if they are counts, weight_type='frequency'."
        )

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


def _mostly_tied(values: Floats) -> bool:
    return len(np.unique(values)) < len(values) / 2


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
