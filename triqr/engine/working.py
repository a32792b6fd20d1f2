"""A model's terms on fixed knots, as one design of full rank: observations, then penalties."""

import threading
from collections import Counter
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from triqr._core.arrays import Flags, Floats, Indices, densify, row_span, stack_rows
from triqr._core.caching import cached_property
from triqr.engine.loss import SmoothedLoss
from triqr.engine.meshes.neighbourhoods import Neighbourhoods
from triqr.engine.prior_alone import PriorAlone
from triqr.engine.settings import EngineSettings
from triqr.linalg import rank
from triqr.linalg.cholesky.backends import INVERTIBLE
from triqr.linalg.design import Design
from triqr.linalg.hessian import Hessian, new_hessian
from triqr.model.columns import ColumnMap
from triqr.model.model import Block, Model
from triqr.terms.kinds import mesh_stage
from triqr.terms.term import Prior, Term

TINY = 1e-300
"""Added to a number that may be zero, before dividing by it or taking its logarithm."""
_SOFTEST = 1e-6
"""The least precision of a bend, as a multiple of the balanced one (see `WorkingModel.balanced`). A
penalty row that is this weak still determines its columns."""
_STIFFEST = 1e9
"""The greatest precision, as a multiple of the balanced one. The factor then still keeps seven
digits of the data."""
_FAINT = 0.01
"""Under this multiple of the balanced precisions, a fit follows the data as closely as its knots
allow."""
_UNOBSERVED = 1e-12
"""A term without any data is treated as having this share of the mean information of a column."""
_KEPT_GRAMS = 2
"""How many matrices X'WX are kept. A fit alternates between two weightings, one with the local
scale and one without."""


class Partition(NamedTuple):
    """Divides the bends into `size` sets."""

    codes: Indices
    size: int

    def total(self, per_bend: Floats | Flags) -> Floats:
        """Sum a number per bend over each set."""
        return np.bincount(self.codes, per_bend, self.size).astype(np.float64, copy=False)

    def mean(self, per_bend: Floats, among: Flags | None = None) -> Floats:
        """Average a number per bend over each set, or over some of its bends."""
        among = np.ones(len(per_bend), bool) if among is None else among
        return self.total(np.where(among, per_bend, 0.0)) / np.maximum(self.total(among), 1)


class _Gram(NamedTuple):
    """``X'WX`` for some weights of the rows, and the precisions that balance it."""

    weights: Floats
    matrix: Floats
    balanced: Floats


class WorkingModel:
    """The design ``[X; D]``, where X has the observations and each row of D gives one bend.

    The bends of one term of the formula form a group. The design and its factor are built when
    first needed, and `release` frees them again.
    """

    def __init__(
        self,
        model: Model,
        terms: Sequence[Term],
        settings: EngineSettings,
        omit: Sequence[int] = (),
    ) -> None:
        self.model, self.terms, self.settings, self._omit = model, tuple(terms), settings, omit
        self.blocks, self.count = model.blocks, len(model.y)
        self.priors = [_prior(term, settings) for term in terms]
        sizes = [prior.rows.shape[0] for prior in self.priors]
        pairs = list(zip(terms, sizes, strict=True))
        self.is_penalty = np.concatenate([np.arange(n) < len(t.lambda_codes) for t, n in pairs])
        """Which bends are rows of a term's own penalty, and not only of its prior."""
        self.owners = np.repeat(np.arange(len(terms)), sizes)
        """The block of each bend."""
        self.kinds = {b.group: t for b, (t, n) in zip(model.blocks, pairs, strict=True) if n}
        """One representative term of each group, by the group's name."""
        numbers = {name: number for number, name in enumerate(self.kinds)}
        codes = np.array([numbers.get(block.group, 0) for block in model.blocks])
        self.groups = codes[self.owners]
        """The group of each bend."""
        by_group = Partition(self.groups, len(self.kinds))
        self.total, self.mean = by_group.total, by_group.mean
        self.lambdas = {
            name: numbers[k] for k, t in self.kinds.items() for name in t.lambda_names(k)
        }
        """The group of each lambda, by its name."""
        within = np.zeros(len(self.groups), np.intp)
        within[self.is_penalty] = np.concatenate([term.lambda_codes for term in terms])
        firsts = np.searchsorted(list(self.lambdas.values()), self.groups)
        self.by_lambda = Partition(firsts + within, len(self.lambdas))
        self.block_ranks = np.array([prior.rank for prior in self.priors])
        self.ranks = np.bincount(codes, self.block_ranks)[: len(self.kinds)]
        """The rank of each group's prior."""
        self.selects = np.array([kind.selects for kind in self.kinds.values()], bool)
        """Which groups are a lasso."""
        self.is_random = np.array([kind.is_random for kind in self.kinds.values()], bool)
        self.is_reweighted = self.is_penalty & ~self.is_random[self.groups] & settings.reweighting
        """Which bends have a prior that stands in for total variation."""
        self.penalty_weights = np.zeros((max(len(p.weights) for p in self.priors), sum(sizes)))
        """Row j has the weight of each bend in its term's penalty j, or zero if there is none."""
        for prior, end, size in zip(self.priors, np.cumsum(sizes), sizes, strict=True):
            self.penalty_weights[: len(prior.weights), end - size : end] = prior.weights
        self._lasting = {*vars(self), "_lasting"}

    def release(self) -> None:
        """Free all that can be built again."""
        for name in vars(self).keys() - self._lasting:
            del vars(self)[name]

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in self._lasting}

    def with_terms(
        self, terms: Sequence[Term], blocks: Sequence[Block] | None = None
    ) -> "WorkingModel":
        """The working model on other knots or blocks. Unchanged terms keep their bases."""
        model = self.model if blocks is None else replace(self.model, blocks=blocks, pins=None)
        other = WorkingModel(model, terms, self.settings)
        if other.terms != self.terms:
            vars(other)["columns"] = ColumnMap(model, terms, like=self.columns)
        return other

    def for_model(self, model: Model, settings: EngineSettings) -> "WorkingModel":
        """A copy that shares the design, for a model with the same blocks and another response."""
        other = copy(self)
        vars(other).update(vars(self), model=model, settings=settings)
        return other

    def reweighted(self, factors: Floats) -> "WorkingModel":
        """A copy that shares the design, with each bend's weights times its factor."""
        other = copy(self)
        vars(other).update(vars(self), penalty_weights=self.penalty_weights * factors)
        return other

    # The design.

    @cached_property
    def columns(self) -> ColumnMap:
        """The terms side by side, less the columns that identification holds at zero."""
        return ColumnMap(self.model, self.terms, self._omit)

    @cached_property
    def _reduction(self) -> rank.Reduction:
        columns = self.columns
        parts = columns.data(), columns.restricted([prior.rows for prior in self.priors])
        rows = stack_rows([part for part in parts if part.shape[0]])
        design = Design(rows, self.count, columns.free >= columns.ends[0])
        # The rank is checked with the factor that the fit needs anyway.
        hessian, scales = self._new_hessian(design), design.row_norms**-2.0
        hessian.factorize(hessian.gram(scales[: self.count]), 1.0, scales[self.count :])
        if not rank.is_full(hessian.pivots(), design.column_squares(scales)):
            return rank.reduce(design, INVERTIBLE)
        vars(self._local).update(hessian=hessian, grams=[])
        return rank.Reduction(design, None, ())

    @property
    def design(self) -> Design:
        """The rows ``[X; D]``."""
        return self._reduction.design

    @property
    def transform(self) -> sparse.csr_array | None:
        """The map from the design's coefficients to the free columns', or None if the same."""
        return self._reduction.transform

    @property
    def redundant(self) -> tuple[int, ...]:
        """The free columns that others reproduce."""
        return self._reduction.redundant

    @cached_property
    def penalty(self) -> Design:
        """The rows D."""
        return Design(row_span(self.design.matrix, self.count, self.design.shape[0]))

    @cached_property
    def unpenalized(self) -> int:
        """The dimension of the functions that no prior acts on."""
        return max(self.design.shape[1] - int(self.ranks.sum()), 0)

    @property
    def refines_meshes(self) -> bool:
        """Whether the engine may give a term a finer mesh."""
        return bool({"adaptive", "refined"} & set(map(mesh_stage, self.terms)))

    @cached_property
    def neighbourhoods(self) -> Neighbourhoods | None:
        """The rules for the terms on refined meshes, if there are any."""
        if "refined" not in map(mesh_stage, self.terms):
            return None
        return Neighbourhoods(self.blocks, self.terms, self.priors, self.count, self.settings)

    def fitted(self, coef: Floats) -> Floats:
        """``X @ coef``."""
        return self.design.observed.dot(coef)

    def expand(self, coef: Floats) -> Floats:
        """The coefficients of the free columns, from those of `design`. Takes columns too."""
        return coef if self.transform is None else self.transform @ coef

    def by_block(self, coef: Floats) -> list[Floats]:
        """Each block's coefficients, uncentred: a constant, say, may sit in any block."""
        return self.columns.expand(self.expand(coef), 0.0, centred=False)

    def from_blocks(self, coefs: Sequence[Floats]) -> Floats:
        """The inverse of `by_block`."""
        coef = self.columns.contract(coefs, 0.0)
        return coef if self.transform is None else linalg.lstsq(densify(self.transform), coef)[0]

    def effects(self, coef: Floats) -> Floats:
        """Each block's uncentred part of ``X @ coef``, shape (blocks, n)."""
        return self.columns.parts(self.by_block(coef))

    def lift(self, coef: Floats) -> Floats:
        """Map each column, a change in the design's coefficients, to all terms' centred ones."""
        full = np.zeros((self.columns.ends[-1], coef.shape[1]))
        full[self.columns.free] = self.expand(coef)
        return self.columns.centre(full)

    def contrasts(self, columns: Indices) -> Floats:
        """The matrix C for which ``C.T @ coef`` gives the linear coefficients in `columns`."""
        contrasts = self.columns.contrasts(columns)
        return contrasts if self.transform is None else self.transform.T @ contrasts

    # The Hessian.

    def factorize(
        self, data: SmoothedLoss | Floats, precisions: Floats, is_reused: bool = True
    ) -> Hessian:
        """Factor ``X'WX + D'QD``, where W is a loss's information or any weights of the rows.

        Each thread has one factor, which its next call overwrites. Pass ``is_reused=False`` for
        weights that are used once, so that their ``X'WX`` does not displace one that is kept.
        """
        (weights, level), cache = _weights_and_level(data), self._own_thread()
        last = cache.get("factored")
        if not (
            last and last[0] is weights and last[1] == level and np.array_equal(last[2], precisions)
        ):
            cache["factored"], hessian = None, cache["hessian"]
            gram = self._gram(weights).matrix if is_reused else hessian.gram(weights)
            hessian.factorize(gram, level, precisions)
            cache["factored"] = weights, level, precisions
        return cache["hessian"]

    def smooth(self, values: Floats, data: SmoothedLoss | Floats, precisions: Floats) -> Floats:
        """The coefficients of the penalized least squares fit to `values`."""
        weights, level = _weights_and_level(data)
        right = level * self.design.observed.tdot(weights * values)
        return self.factorize(data, precisions).solve(right)

    def interpolate(self, values: Floats, loss: SmoothedLoss) -> Floats:
        """The coefficients that follow `values` as closely as the knots allow."""
        return self.smooth(values, loss, _FAINT * self.balanced(loss))

    def bend_variances(self, data: SmoothedLoss | Floats, precisions: Floats) -> Floats:
        """The posterior variance of each bend, equation (6)."""
        return self.factorize(data, precisions).variances(False) + TINY

    def balanced(self, loss: SmoothedLoss) -> Floats:
        """The precision at which each bend weighs as much as a typical column's data."""
        return loss.level * self._gram(loss.weighting.weights).balanced

    def bounded(self, precisions: Floats, loss: SmoothedLoss) -> Floats:
        """The precisions, clipped to the range in which the factor stays accurate."""
        balanced = self.balanced(loss)
        return precisions.clip(_SOFTEST * balanced, _STIFFEST * balanced)

    def near_bends(self, per_row: Floats) -> Floats:
        """Total a number per row near each bend.

        Each column of the term gets ``per_row @ X**2``, and a bend averages the columns it touches.
        """
        means = (touched.dot(basis.column_squares(per_row)) for touched, basis in self._by_block)
        return np.concatenate([np.zeros(0), *means])

    @cached_property
    def _by_block(self) -> list[tuple[Design, Design]]:
        pairs = zip(self.priors, self.columns.bases, strict=True)
        return [
            (_touched(prior.rows), Design(basis)) for prior, basis in pairs if prior.rows.shape[0]
        ]

    @cached_property
    def bend_squares(self) -> Floats:
        """The squared length of each row of D."""
        return self.penalty.row_squares(np.ones(self.design.shape[1])).clip(TINY)

    def _own_thread(self) -> dict[str, Any]:
        """The calling thread's cache: its factor and its matrices ``X'WX``."""
        design, cache = self.design, vars(self._local)
        if "hessian" not in cache:
            cache.update(hessian=self._new_hessian(design), grams=[])
        return cache

    def _new_hessian(self, design: Design) -> Hessian:
        widths: Counter[str] = Counter()
        for block, term in zip(self.blocks, self.terms, strict=True):
            widths[block.group] += term.width
        return new_hessian(design, max(widths.values()))

    def _gram(self, weights: Floats) -> _Gram:
        cache = self._own_thread()
        current = next((gram for gram in cache["grams"] if gram.weights is weights), None)
        cache["grams"] = [gram for gram in cache["grams"] if gram is not current][1 - _KEPT_GRAMS :]
        if not current:
            on_columns = self.design.observed.column_squares(weights)
            least = _UNOBSERVED * on_columns.sum() / max(len(on_columns), 1)
            typical = self.mean(self._touched.dot(on_columns)) + least
            balanced = typical[self.groups] / self.bend_squares
            current = _Gram(weights, cache["hessian"].gram(weights), balanced)
        cache["grams"].append(current)
        return current

    @cached_property
    def _local(self) -> threading.local:
        return threading.local()

    @cached_property
    def _touched(self) -> Design:
        return _touched(sparse.csr_array(self.penalty.matrix))

    @cached_property
    def prior_alone(self) -> PriorAlone:
        """The prior's variances and volume, before any data."""
        shares = (self.ranks / self.total(np.ones(len(self.groups))))[self.groups]
        return PriorAlone(self.priors, self.owners, shares)


def _touched(rows: sparse.csr_array) -> Design:
    """The matrix that averages each row's columns, weighted by the sizes of the row's entries."""
    sizes, owners = np.abs(rows.data), np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
    shares = sizes / (np.bincount(owners, sizes)[owners] + TINY)
    return Design(sparse.csr_array((shares, rows.indices, rows.indptr), rows.shape))


def _weights_and_level(data: SmoothedLoss | Floats) -> tuple[Floats, float]:
    return (data.weighting.weights, data.level) if isinstance(data, SmoothedLoss) else (data, 1.0)


def _prior(term: Term, settings: EngineSettings) -> Prior:
    """A term's prior, without the extra penalties if the settings switch them off."""
    has_all = settings.wide_prior if term.adaptive_mesh else settings.penalty_by_rank
    return term.prior if has_all or term.lambda_codes.any() else term.plain_prior()
