"""A model's terms on fixed knots, as one design of full rank: observations, then penalties."""

from collections.abc import Sequence

import numpy as np

from triqr._core.arrays import Floats, Indices, Matrix, row_span, stack_rows
from triqr._core.caching import cached_property
from triqr.linalg import rank
from triqr.linalg.cholesky.backends import INVERTIBLE
from triqr.linalg.design import Design
from triqr.linalg.normal import Normal
from triqr.model.columns import ColumnMap
from triqr.model.model import Model
from triqr.terms.term import Term

TINY = 1e-300
"""Added to what may be zero before a division or a logarithm."""
_SOFTEST, _STIFFEST = 1e-6, 1e9
"""The range of a penalty row's weight beside its columns' data. The factor keeps seven digits."""
_UNOBSERVED = 1e-12
"""The share of the mean information that stands in for that of a term without any."""


class WorkingModel:
    """The rows ``[X; D]``. A row of D gives a bend, and those that share a lambda form a group."""

    def __init__(self, model: Model, terms: Sequence[Term], omit: Sequence[int] = ()) -> None:
        self.columns, self.count = ColumnMap(model, terms, omit), len(model.y)
        rows = [part for part in (self.columns.data(), self.columns.penalty()) if part.shape[0]]
        design = Design(stack_rows(rows), self.count, self.columns.free >= self.columns.ends[0])
        self.design, self.transform, self.redundant = rank.reduce(design, INVERTIBLE)
        sizes = [term.penalty.shape[0] for term in terms]
        self.owners = np.repeat(np.arange(len(terms)), sizes)
        """The block of each bend."""
        self.kinds = {b.group: t for b, t, n in zip(model.blocks, terms, sizes, strict=True) if n}
        """A term of each group, by its name."""
        numbers = {name: number for number, name in enumerate(self.kinds)}
        codes = np.array([numbers.get(block.group, 0) for block in model.blocks])
        self.groups = codes[self.owners]
        """The group of each bend."""
        self.block_ranks = np.array([term.width - term.null_space.shape[1] for term in terms])
        self.ranks = np.bincount(codes, self.block_ranks)[: len(self.kinds)]
        """The dimension that each group penalizes."""
        self.selects = np.array([kind.selects for kind in self.kinds.values()], bool)
        """Which groups are a lasso."""
        self.is_random = np.array([kind.is_random for kind in self.kinds.values()], bool)

    @cached_property
    def penalty(self) -> Design:
        """The rows D."""
        return Design(row_span(self.design.matrix, self.count, self.design.shape[0]))

    @cached_property
    def penalty_weights(self) -> Floats:
        """Row j has the weight of each bend in its term's penalty j, or zero if there is none."""
        own = [term.penalty_weights for term in self.columns.terms]
        most = max(map(len, own))
        return np.hstack([np.pad(weights, ((0, most - len(weights)), (0, 0))) for weights in own])

    @property
    def normal(self) -> Normal:
        """The calling thread's normal equations, on the one symbolic factor."""
        return self.design.normal(INVERTIBLE)

    def factorize(self, information: Floats, precisions: Floats) -> Normal:
        """Factor ``X' diag(information) X + D' diag(precisions) D``."""
        self.normal.factorize(np.concatenate([information, precisions]))
        return self.normal

    def fitted(self, coef: Floats) -> Floats:
        """``X @ coef``."""
        return self.design.observed.dot(coef)

    def smooth(self, values: Floats, information: Floats, precisions: Floats) -> Floats:
        """The coefficients of the penalized least squares fit to `values`."""
        right = self.design.observed.tdot(information * values)
        return self.factorize(information, precisions).solve(right)

    def bend_variances(self, information: Floats, precisions: Floats) -> Floats:
        """The posterior variance of each bend, equation (6), from the selected inverse."""
        if not len(precisions):
            return precisions
        return self.factorize(information, precisions).row_variances(self.count) + TINY

    def total(self, per_bend: Floats) -> Floats:
        """Sum a number per bend over each group."""
        return np.bincount(self.groups, per_bend, len(self.kinds)).astype(np.float64)

    def mean(self, per_bend: Floats) -> Floats:
        """Average a number per bend over each group."""
        return self.total(per_bend) / self.total(np.ones(len(per_bend)))

    def on_bends(self, information: Floats) -> Floats:
        """The mean information in the columns of each bend, over the square of its row."""
        return self._touched(information @ self._squares[0]) / self._bend_squares

    def balanced(self, information: Floats) -> Floats:
        """The precision at which each bend weighs as much as a typical column's data."""
        on_columns = information @ self._squares[0]
        typical = self.mean(self._touched(on_columns)) + _UNOBSERVED * on_columns.mean()
        return typical[self.groups] / self._bend_squares

    def _touched(self, on_columns: Floats) -> Floats:
        touched = self._squares[1] > 0
        return touched @ on_columns / touched.sum(axis=1).clip(1)

    @cached_property
    def _bend_squares(self) -> Floats:
        return self._squares[1].sum(axis=1).clip(TINY)

    def bounded(self, precisions: Floats, information: Floats) -> Floats:
        """The precisions, within the range that the factor can hold beside this information."""
        balanced = self.balanced(information)
        return np.clip(precisions, _SOFTEST * balanced, _STIFFEST * balanced)

    def expand(self, coef: Floats) -> Floats:
        """The coefficients of the free columns, from those of `design`. Takes columns too."""
        return coef if self.transform is None else self.transform @ coef

    def lift(self, coef: Floats) -> Floats:
        """All terms' centred coefficients, for columns that are changes of the design's."""
        full = np.zeros((self.columns.ends[-1], coef.shape[1]))
        full[self.columns.free] = self.expand(coef)
        return self.columns.centre(full)

    def contrasts(self, columns: Indices) -> Floats:
        """Linear coefficients as functions of the design's, in columns."""
        contrasts = self.columns.contrasts(columns)
        return contrasts if self.transform is None else self.transform.T @ contrasts

    @cached_property
    def _squares(self) -> tuple[Matrix, Matrix]:
        squares = self.design.matrix * self.design.matrix
        return squares[: self.count], squares[self.count :]
