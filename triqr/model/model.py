"""A model: terms placed on data."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, cast

import numpy as np

from triqr._core.advice import option
from triqr._core.arrays import Floats, Indices, Matrix, densify, scatter
from triqr._core.caching import cached_property, forget
from triqr._core.checks import check_choice
from triqr._core.choices import WeightType
from triqr._core.scales import Rescaling
from triqr.model.dependence import Dependence
from triqr.model.grouping import Grouping
from triqr.model.ranges import Ranges
from triqr.model.ties import covariate_codes, find_ties, mostly_tied, same_partition
from triqr.solver.settings import Settings
from triqr.terms.linear import Linear
from triqr.terms.term import Term

LASSO = "lasso"
"""The name of the linear term's lambda."""
_RARE = 5
"""A whole-number weight of at most this is small enough to look like the count of a rare row."""
_GOLDEN = (5**0.5 - 1) / 2
"""The golden ratio less 1. The fractional parts of its multiples are spread as evenly as
possible."""


class Input(NamedTuple):
    """The covariates of one of a model's blocks."""

    label: str
    group: str
    values: Any
    rows: Indices | None = None

    def basis(self, term: Term, count: int) -> Matrix:
        """A term's basis at these covariates, on all `count` rows."""
        basis = term.evaluate(self.values)[0]
        return basis if self.rows is None else scatter(basis, self.rows, count)


class Pins(NamedTuple):
    """Points that the fit must pass through."""

    y: Floats
    inputs: list[Input]

    def bases(self, terms: Sequence[Term]) -> list[Matrix]:
        """Each term's basis at the points."""
        return [item.basis(t, len(self.y)) for t, item in zip(terms, self.inputs, strict=True)]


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

    @classmethod
    def linear(cls, term: Linear, values: Matrix) -> "Block":
        """The first block of a model."""
        return cls("linear", LASSO, term, values)

    @property
    def lambdas(self) -> tuple[str, ...]:
        """The names of its lambdas: that of its group, or one per margin of a product."""
        return self.term.lambda_names(self.group)

    def with_term(self, term: Term) -> "Block":
        """The block with other knots."""
        return self if term is self.term else replace(self, term=term, basis=None)

    def own(self, per_row: np.ndarray) -> np.ndarray:
        """The entries that belong to this block's rows."""
        return per_row if self.rows is None else per_row[self.rows]

    @cached_property
    def box(self) -> tuple[Floats, Floats]:
        """The least and the greatest value of each covariate."""
        return densify(self.values.min(axis=0)).ravel(), densify(self.values.max(axis=0)).ravel()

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
    settings: Settings = field(default_factory=Settings)
    weight_type: WeightType = None
    """Whether a weight repeats its row (``"frequency"``) or not (``"sampling"``). None guesses."""
    pins: Pins | None = None
    grouping: Grouping = field(default_factory=Grouping)
    original: "Model | None" = None
    """The model that this is a resample of, whose identification and design it shares."""
    scale: Rescaling = field(default_factory=Rescaling)
    """The map from the user's response to `y`."""
    given: Floats | None = None
    """The user's response, if `y` is on another scale."""
    given_weights: Floats | None = None
    """The user's weights, if the rows at the scale's hurdle have been given the weight zero."""
    offsets: Floats | float = 0.0
    """What `on_scale` takes off the response, once that is on its scale."""
    ranges: Ranges | None = None
    """The range of each response, if any is censored. Censored entries of `y` are then drawn within
    their ranges."""

    def __post_init__(self) -> None:
        check_choice("weight_type", self.weight_type, WeightType)

    def resampled(self, y: Floats, weights: Floats) -> "Model":
        """The model on a fold or a bootstrap sample, with its terms centred as they are here."""
        return replace(self, y=y, weights=weights, original=self.original or self)

    def on_scale(self, scale: Rescaling) -> "Model":
        """This model, which must be on the user's scale, with its response moved to `scale`."""
        is_plain = scale.is_linear and not scale.is_jittered and scale.hurdle is None
        if is_plain and not np.ndim(self.offsets):
            return self if scale == self.scale else replace(self, scale=scale)
        pins = self.pins and self.pins._replace(y=scale.forward(self.pins.y))
        weights = self.weights if scale.hurdle is None else self.weights * (self.y > scale.hurdle)
        y = scale.forward(self.y + self._jitter() if scale.is_jittered else self.y) - self.offsets
        # A row of weight zero may lie beyond the scale's domain. Any finite value serves for it.
        y = np.where((weights > 0) | np.isfinite(y), y, y[weights > 0].min(initial=0.0))
        given = {"given": self.y, "given_weights": None if scale.hurdle is None else self.weights}
        return replace(self, y=y, weights=weights, pins=pins, scale=scale, **given)  # type: ignore[arg-type]

    def _jitter(self) -> Floats:
        """Machado and Santos Silva's jitter, from -1/2 to 1/2, but not at random.

        Rows that are alike get amounts that are far apart, whatever the order of the table.
        """
        first = [self.covariates(block.group)[:, 0] for block in self.blocks[1:2]]
        ranks = np.argsort(np.lexsort([self.cells, *first, self.y, self.weights == 0]))
        return ((ranks + 0.5) * _GOLDEN) % 1 - 0.5

    @property
    def user_weights(self) -> Floats:
        """The weights as the user gave them, including those of the rows at a hurdle."""
        return self.weights if self.given_weights is None else self.given_weights

    @property
    def responses(self) -> Floats:
        """The responses on the user's scale."""
        return self.y if self.given is None else self.given

    def with_terms(self, terms: Iterable[Term]) -> "Model":
        """The model with other knots."""
        blocks = [block.with_term(term) for block, term in zip(self.blocks, terms, strict=True)]
        return self if blocks == self.blocks else replace(self, blocks=blocks)

    def own_scores(self, index: int, scores: Floats) -> Floats:
        """The scores of the block `index`, out of those of all observations and then all pins."""
        at_rows, at_pins = self.blocks[index].own(scores[: len(self.y)]), scores[len(self.y) :]
        if not self.pins:
            return at_rows
        rows = self.pins.inputs[index].rows
        return np.append(at_rows, at_pins if rows is None else at_pins[rows])

    def covariates(self, group: str) -> Floats:
        """A smooth term's covariates on all rows, whichever level of ``by=`` each belongs to."""
        blocks = [block for block in self.blocks[1:] if block.group == group]
        values = np.empty((len(self.y), blocks[0].values.shape[1]))
        for block in blocks:
            values[slice(None) if block.rows is None else block.rows] = block.values
        return values

    def levels(self, group: str) -> Indices:
        """The level of each row, for a random term."""
        term = next(block.term for block in self.blocks if block.group == group)
        return self.covariates(group)[:, term.level_column].astype(np.intp)

    @cached_property
    def cluster_intercepts(self) -> set[str]:
        """The random intercepts whose levels are the clusters, by the names of their groups."""
        if not (clusters := self.grouping.clusters):
            return set()
        random = {b.group for b in self.blocks if b.term.is_random and b.values.shape[1] == 1}
        return {name for name in random if same_partition(self.levels(name), clusters.values)}

    def own_lambdas(self, lams: Mapping[str, float]) -> dict[str, float]:
        """The entries of `lams` that belong to this model's blocks."""
        return {k: v for k, v in lams.items() if any(k in block.lambdas for block in self.blocks)}

    def release(self) -> None:
        """Free the designs and factors that were kept for further fits."""
        for owner in (self, *(block.term for block in self.blocks)):
            forget(owner)

    @property
    def linear(self) -> Linear:
        """The term of the first block."""
        return cast(Linear, self.blocks[0].term)

    @property
    def is_constrained(self) -> bool:
        """Whether it has any shape, inequality or point to pass through."""
        return bool(self.pins) or any(block.term.constraints.shape[0] for block in self.blocks)

    @cached_property
    def level_group(self) -> str | None:
        """The first smooth term that holds a constant, if any does."""
        return next((block.group for block in self.blocks if block.term.has_constant), None)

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

    @property
    def cells(self) -> Indices:
        """A number per row, which is the same for rows with the same covariates."""
        return covariate_codes(((block.values, block.rows) for block in self.blocks), len(self.y))

    @cached_property
    def ordered_rows(self) -> Indices:
        """The rows with weight, in an order that their values alone decide."""
        order = np.argsort(self.y, kind="stable")
        if np.any(np.diff(self.y[order]) == 0):
            order = np.lexsort([self.weights, self.cells, self.y])
        return order[self.weights[order] > 0]

    def some_rows(self, count: int) -> Indices:
        """At most `count` rows, spread evenly over `ordered_rows`."""
        rows = self.ordered_rows
        count = min(count, len(rows))
        return rows[((np.arange(count) + 0.5) * len(rows) / count).astype(np.intp)]

    @cached_property
    def dependence(self) -> Dependence:
        """Which rows depend on which. Copies are sought where a smooth term could chase them."""
        observations = self.weights if self.has_frequencies else np.sign(self.weights)
        ties, y = None, self.responses if self.scale.is_jittered else self.y
        if len(self.blocks) > 1 and observations.sum() > len(np.unique(y[self.weights > 0])):
            ties = find_ties(self.cells, y, observations)
        return Dependence.of(self.weights, self.has_frequencies, ties)

    @cached_property
    def doubt_about_weights(self) -> str | None:
        """What to tell a user whose weights were taken for counts, but look like a survey's.

        True counts include some small ones. Nor are they typically in the dozens, unless the
        response has many ties.
        """
        used = self.weights > 0
        weights, y = self.weights[used], self.y[used]
        if self.weight_type or not self.has_frequencies or weights.max() <= _RARE:
            return None
        if weights.min() <= _RARE and (np.median(weights) <= 10 * _RARE or mostly_tied(y)):
            return None
        return (
            f"The weights are whole numbers, so {len(y):,} rows are taken to stand for "
            f"{self.size:,.0f}. If they are survey or population weights, pass "
            f"{option('weight_type', 'sampling')}; if they are counts, "
            f"{option('weight_type', 'frequency')}."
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
        return self.centre if self.level_group else 0.0

    @cached_property
    def spread(self) -> float:
        """The typical distance of a response from `centre`."""
        distances = np.abs(self.y[self.weights > 0] - self.centre)
        return float(np.median(distances) or distances.mean() or abs(self.centre) or 1.0)
