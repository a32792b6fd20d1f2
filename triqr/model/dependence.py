"""Which rows depend on which, and so how much each of them tells."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from triqr._core.arrays import Flags, Floats, Indices
from triqr.model.correlation import Correlation
from triqr.model.grouping import Chain, Grouping
from triqr.model.ties import Ties

_FEWEST_COPIES = 1.2
"""Equal rows are treated as copies only if their mean number reaches this. Chance ties in rounded
tables give about 1.1, and so few change a standard error by under 10%."""
_RANGES_PER_BLOCK = 12
"""The length of a block of time, in ranges of the correlation. Treating such blocks as independent
misses a twelfth of a sum's variance."""
_FEWEST_BLOCKS = 10
"""A short series gets shorter blocks, so that it has this many."""


@dataclass(frozen=True, eq=False)
class Dependence:
    """The rows as independent units: each row is one, or several if its weight is a count.

    The choice of lambda, the smoothed estimator, the folds and the errors all ask this object.
    """

    weights: Floats
    unit: float
    """The weight of one independent observation: the mean weight times the design effect."""
    together: Floats
    """At each row, the weight that is left out together, and whose scores are the same."""
    size: float
    """The number of observations, with the copies of one counted once."""
    codes: Indices | None = None
    """The independent unit that each row belongs to, if rows share them."""
    correlation: Correlation | None = None
    """The correlation of the noise between observations, if the engine found any."""

    @classmethod
    def of(cls, weights: Floats, are_counts: bool, ties: Ties | None = None) -> "Dependence":
        """Rows that are independent, unless `ties` shows them to be copies.

        Sampling weights have Kish's design effect. Copies multiply it by their number.
        """
        if are_counts:
            unit, together, size = 1.0, np.minimum(weights, 1.0), float(weights.sum())
        else:
            unit, together = float(weights @ weights / weights.sum()), weights
            size = float(np.count_nonzero(weights))
        if ties is None or ties.copies < _FEWEST_COPIES:
            return cls(weights, unit, together, size)
        totals = np.bincount(ties.codes, weights).astype(np.float64)
        distinct = float(np.count_nonzero(totals))
        return cls(
            weights,
            unit * ties.copies,
            totals[ties.codes],
            max(distinct, size / ties.copies),
            ties.codes,
        )

    def linked(self, grouping: Grouping, correlation: Correlation | None) -> "Dependence":
        """This dependence with `correlation`. Clusters or blocks of time become its units."""
        components, codes = correlation.components if correlation else {}, self.codes
        if "time" in components and not grouping.has_ample_clusters:
            codes = _blocks(grouping.chains["time"], components["time"].range)
        elif "clusters" in components or grouping.has_named_clusters:
            codes = grouping.chains["clusters"].states
        return replace(self, codes=codes, correlation=correlation)

    def design_effect(self, correlation: Correlation | None, rows: Any = 1.0) -> float:
        """By what factor `correlation` raises the variance of a mean over some rows."""
        if not correlation:
            return 1.0
        column = np.broadcast_to(rows, len(self.weights))[:, None]
        return correlation.design_effect(column, self.counts, self.together / self.unit)

    @property
    def counts(self) -> Floats:
        """How many independent observations each row is worth."""
        return self.weights / self.unit

    @property
    def score_variances(self) -> Floats:
        """The middle of the sandwich: each row's share of the variance of a weighted sum of scores.

        It is for scores of variance 1.
        """
        return self.weights * self.together

    def fold(self, number: int, folds: int, seed: int) -> Flags:
        """The rows of one of `folds` random parts. No unit is split."""
        units = np.random.default_rng(seed).permutation(np.unique(self._units[self.weights > 0]))
        return np.isin(self._units, units[number::folds])

    @property
    def count(self) -> int:
        """The number of independent units, which is the most folds that there can be."""
        return len(np.unique(self._units[self.weights > 0]))

    @property
    def _units(self) -> Indices:
        return np.arange(len(self.weights)) if self.codes is None else self.codes


def _blocks(chain: Chain, range_: float) -> Indices:
    """Number each row's block of time. Rows in different blocks are nearly independent."""
    length = min(_RANGES_PER_BLOCK * range_, chain.steps.sum() / _FEWEST_BLOCKS) or range_
    elapsed = np.cumsum(np.minimum(chain.gaps / length, 1.0))
    return np.unique(np.floor(elapsed), return_inverse=True)[1][chain.states]
