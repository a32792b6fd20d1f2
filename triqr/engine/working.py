"""A model's terms on fixed knots, as one design of full rank: observations, then penalties."""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from triqr._core.arrays import Flags, Floats, Indices, row_span, stack_rows
from triqr._core.caching import cached_property
from triqr.engine.settings import EngineSettings
from triqr.linalg import rank
from triqr.linalg.cholesky.backends import INVERTIBLE
from triqr.linalg.design import Design
from triqr.linalg.normal import Normal
from triqr.model.columns import ColumnMap
from triqr.model.model import Model
from triqr.terms.adaptive_mesh import Isolation
from triqr.terms.term import Term, mesh_stage

TINY = 1e-300
"""Added to what may be zero before a division or a logarithm."""
_SOFTEST, _STIFFEST = 1e-6, 1e9
"""The range of a penalty row's weight beside its columns' data. The factor keeps seven digits."""
_UNOBSERVED = 1e-12
"""The share of the mean information that stands in for that of a term without any."""


class Partition(NamedTuple):
    """Divides the bends into `size` sets."""

    codes: Indices
    size: int

    def total(self, per_bend: Floats) -> Floats:
        """Sum a number per bend over each set."""
        return np.bincount(self.codes, per_bend, self.size).astype(np.float64)

    def mean(self, per_bend: Floats, among: Flags | slice = slice(None)) -> Floats:
        """Average a number per bend over each set, or over some of its bends."""
        codes = self.codes[among]
        sizes = np.maximum(np.bincount(codes, minlength=self.size), 1)
        return np.bincount(codes, per_bend[among], self.size) / sizes


class WorkingModel:
    """The rows ``[X; D]``. A row of D gives a bend, and those of a formula's term form a group."""

    def __init__(
        self,
        model: Model,
        terms: Sequence[Term],
        settings: EngineSettings,
        omit: Sequence[int] = (),
    ) -> None:
        self.columns, self.count = ColumnMap(model, terms, omit), len(model.y)
        rows = [part for part in (self.columns.data(), self.columns.prior()) if part.shape[0]]
        design = Design(stack_rows(rows), self.count, self.columns.free >= self.columns.ends[0])
        self.design, self.transform, self.redundant = rank.reduce(design, INVERTIBLE)
        self.blocks, self.is_sketch = model.blocks, settings.is_sketch
        self.settings = settings
        self._priors = [term.prior for term in terms]
        sizes = [prior.rows.shape[0] for prior in self._priors]
        own = (np.arange(n) < term.penalty.shape[0] for term, n in zip(terms, sizes, strict=True))
        self.is_penalty = np.concatenate(list(own))
        """Which bends are rows of a term's own penalty, and not only of its prior."""
        self.owners = np.repeat(np.arange(len(terms)), sizes)
        """The block of each bend."""
        self.kinds = {b.group: t for b, t, n in zip(model.blocks, terms, sizes, strict=True) if n}
        """A term of each group, by its name."""
        numbers = {name: number for number, name in enumerate(self.kinds)}
        codes = np.array([numbers.get(block.group, 0) for block in model.blocks])
        self.groups = codes[self.owners]
        """The group of each bend."""
        by_group = Partition(self.groups, len(self.kinds))
        self.total, self.mean = by_group.total, by_group.mean
        self.lambdas = {
            name: numbers[group]
            for group, t in self.kinds.items()
            for name in t.lambda_names(group)
        }
        """The group of each lambda, by its name."""
        within = [
            np.pad(t.lambda_codes, (0, n - len(t.lambda_codes)))
            for t, n in zip(terms, sizes, strict=True)
        ]
        firsts = np.searchsorted(list(self.lambdas.values()), self.groups)
        self.by_lambda = Partition(firsts + np.concatenate(within), len(self.lambdas))
        self.block_ranks = np.array([prior.rank for prior in self._priors])
        self.ranks = np.bincount(codes, self.block_ranks)[: len(self.kinds)]
        """The dimension that each group penalizes."""
        self.selects = np.array([kind.selects for kind in self.kinds.values()], bool)
        """Which groups are a lasso."""
        self.is_random = np.array([kind.is_random for kind in self.kinds.values()], bool)
        self.is_drawn = np.array([t.is_random or mesh_stage(t) == "refined" for t in terms])[
            self.owners
        ]
        """Which bends count as a draw from their prior: random effects, and the detail of a refined
        surface, most of which lies between its rows. The errors then include that draw."""

    @cached_property
    def penalty(self) -> Design:
        """The rows D."""
        return Design(row_span(self.design.matrix, self.count, self.design.shape[0]))

    @cached_property
    def penalty_weights(self) -> Floats:
        """Row j has the weight of each bend in its term's penalty j, or zero if there is none."""
        own = [prior.weights for prior in self._priors]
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

    def effects(self, coef: Floats) -> Floats:
        """Each block's part of ``X @ coef``, shape (blocks, n), up to what they can trade."""
        return self.columns.parts(self.columns.expand(self.expand(coef), 0.0, centred=False))

    def smooth(self, values: Floats, information: Floats, precisions: Floats) -> Floats:
        """The coefficients of the penalized least squares fit to `values`."""
        right = self.design.observed.tdot(information * values)
        return self.factorize(information, precisions).solve(right)

    def bend_variances(self, information: Floats, precisions: Floats) -> Floats:
        """The posterior variance of each bend, equation (6), from the selected inverse."""
        if not len(precisions):
            return precisions
        return self.factorize(information, precisions).row_variances(self.count) + TINY

    def prior_variances(self, precisions: Floats) -> Floats:
        """The variances of the bends before any data: the diagonal of ``D S^-1 D'``."""
        variances = self._rank_shares / precisions
        for own, normal in self._factored_priors(precisions):
            variances[own] = normal.row_variances()[: own.sum()]
        return variances

    def prior_volume(self, precisions: Floats) -> float:
        """The log determinant of S on the functions that it penalizes, up to a constant."""
        logs, volume = self._rank_shares * np.log(precisions), 0.0
        for own, normal in self._factored_priors(precisions):
            pivots = np.log(normal.pivots())
            pins = len(pivots) - self._rank_shares[own].sum()
            logs[own], volume = 0.0, volume + pivots.sum() - pins * np.log(precisions[own].max())
        return float(volume + logs.sum())

    @cached_property
    def _rank_shares(self) -> Floats:
        return (self.ranks / self.total(np.ones(len(self.groups))))[self.groups]

    def _factored_priors(self, precisions: Floats) -> Iterator[tuple[Flags, Normal]]:
        """The bends of each block whose penalties overlap, and the factor of its pinned prior."""
        for k, design in self._pinned_priors.items():
            own, normal = self.owners == k, design.normal(INVERTIBLE)
            normal.factorize(np.pad(precisions[own], (0, design.shape[0] - own.sum()), "maximum"))
            yield own, normal

    @cached_property
    def _pinned_priors(self) -> dict[int, Design]:
        """For each block that needs it, its prior's rows and then a row per pin."""
        return {
            k: Design(stack_rows([rows, sparse.eye_array(rows.shape[1], format="csr")[pins]]))
            for k, (rows, _, _, pins) in enumerate(self._priors)
            if pins is not None
        }

    @cached_property
    def isolations(self) -> dict[int, Isolation]:
        """The isolation of each block that has one, with its rows numbered among all."""
        found = {}
        for k, (block, term) in enumerate(zip(self.blocks, self.columns.terms, strict=True)):
            if (mesh := term.adaptive_mesh) and mesh.stage == "refined":
                own = mesh.isolation(block.values)
                rows = block.own(np.arange(self.count))
                found[k] = own._replace(nearest=rows[own.nearest], neighbours=rows[own.neighbours])
        return found

    @cached_property
    def nearby(self) -> sparse.csr_array:
        """The matrix that averages, for each bend of those blocks, the rows nearest its nodes."""
        parts, identity = [], sparse.eye_array(self.count, format="csr")
        for k, prior in enumerate(self._priors):
            nodes = abs(prior.rows) / abs(prior.rows).sum(axis=1).clip(TINY)[:, None]
            own = self.isolations.get(k)
            parts.append(
                nodes @ identity[own.nearest[:, 0]]
                if own
                else sparse.csr_array((nodes.shape[0], self.count))
            )
        return sparse.vstack(parts, format="csr")

    def diffused(self, values: Floats, passes: int) -> Floats:
        """Replace each row's values by the mean of its own and its neighbours', again and again."""
        values = values.copy()
        for k, isolation in self.isolations.items():
            rows, neighbours = self.blocks[k].own(np.arange(self.count)), isolation.neighbours
            for _ in range(passes):
                total = sum((values[column] for column in neighbours.T), values[rows])
                values[rows] = total / (1 + neighbours.shape[1])
        return values

    def stiffened(self, logarithms: Floats) -> "WorkingModel":
        """A copy in which the bends near each row have their weights times ``exp(logarithms)``."""
        if not logarithms.any():
            return self
        other = copy(self)
        vars(other)["penalty_weights"] = self.penalty_weights * np.exp(self.nearby @ logarithms)
        return other

    @cached_property
    def is_refined(self) -> bool:
        """Whether any term may all but interpolate."""
        return any(mesh_stage(term) == "refined" for term in self.columns.terms)

    def on_bends(self, information: Floats) -> Floats:
        """The mean information in the columns of each bend, over the square of its row."""
        return self._touched.dot(self._squares.tdot(information)) / self._bend_squares

    def balanced(self, information: Floats) -> Floats:
        """The precision at which each bend weighs as much as a typical column's data."""
        on_columns = self._squares.tdot(information)
        typical = self.mean(self._touched.dot(on_columns)) + _UNOBSERVED * on_columns.mean()
        return typical[self.groups] / self._bend_squares

    @cached_property
    def _touched(self) -> Design:
        """For each bend, the mean over the columns that it touches."""
        touched = sparse.csr_array(self.penalty.matrix != 0)
        return Design(touched / touched.sum(axis=1).clip(1)[:, None])

    @cached_property
    def _bend_squares(self) -> Floats:
        return self.penalty.row_squares(np.ones(self.design.shape[1])).clip(TINY)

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
    def _squares(self) -> Design:
        return Design(self.design.observed.matrix**2)
