"""The smoothed estimator on all partitions, with the prior and the scale of their sample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from triqr._core.arrays import Floats
from triqr.engine.loss import SmoothedLoss
from triqr.engine.mode import Expansion
from triqr.engine.quantile import QuantilePosterior
from triqr.engine.scale import Scale
from triqr.engine.working import WorkingModel
from triqr.estimators.blend import JudgedRows, Observations
from triqr.formula.readers import ModelData
from triqr.linalg.normal import SummedNormal, quadratic_forms
from triqr.model.estimate import Estimate
from triqr.solver.problem import Problem
from triqr.streaming.exact import problems
from triqr.streaming.partitions import each
from triqr.streaming.survey import Source

_MOST_JUDGED = 2_000_000
"""Rows whose residuals are gathered to weigh the blend and set the shift: about 100 MB."""


def all_rows(data: ModelData, source: Source, posterior: QuantilePosterior) -> Observations:
    """The partitions, in the terms of a posterior on their sample."""
    model, tau = data.model, posterior.own.loss.tau
    working, scale = posterior.own.working, posterior.smoothness.scale
    dependence = posterior.smoothness.dependence
    blocks = problems(data, source, working.columns, tau)
    are_counts = model.has_frequencies and dependence.codes is None
    share = _MOST_JUDGED / source.rows
    reader = _BlockReader(
        working.transform, model.spread, scale, dependence.unit, are_counts, share
    )
    return _AllRows(working, blocks, reader, data.growth)


def with_whole_objective(
    found: Estimate, data: ModelData, source: Source, working: WorkingModel
) -> Estimate:
    """An estimate with the loss of all rows in place of the sample's."""
    model, blocks = data.model, problems(data, source, working.columns, found.tau)
    fidelity = sum(each(blocks, _fidelity, working.columns.contract(found.coefs, model.shift)))
    objective = fidelity + found.objective - found.fidelity
    solution = replace(found.solution, objective=objective, residuals=np.zeros(0))
    return replace(found, fidelity=fidelity, objective=objective, solution=solution)


class _BlockReader(NamedTuple):
    """What a worker needs to put a partition in the working model's terms."""

    transform: Any
    spread: float
    scale: Scale
    unit: float
    are_counts: bool
    judged_share: float

    def read(self, block: Problem, like: SmoothedLoss) -> tuple[sparse.csr_array, SmoothedLoss]:
        """The design of a partition, and a loss on its rows."""
        matrix = sparse.csr_array(block.design.matrix)
        matrix = matrix if self.transform is None else sparse.csr_array(matrix @ self.transform)
        counts = block.weights / self.unit
        together = np.minimum(counts, 1.0) if self.are_counts else counts
        scales = self.scale.at(matrix @ self.scale.coef)
        y = block.y / self.spread
        return matrix, replace(like, y=y, scales=scales, counts=counts, together=together)

    def judged(self, block: Problem, index: int) -> Problem:
        """The rows of a partition that are gathered: the same ones in every pass."""
        draws = np.random.default_rng(index).random(len(block.y))
        return block.take(np.flatnonzero(draws < self.judged_share))


@dataclass(frozen=True)
class _AllRows:
    """The `Observations` of a Dask collection."""

    working: WorkingModel
    blocks: Sequence[Any]
    reader: _BlockReader
    growth: float

    def likelihood(self, loss: SmoothedLoss) -> "_SummedLikelihood":
        loss = replace(loss, inflation=1 + self.growth * (loss.inflation - 1), correlation=None)
        return _SummedLikelihood(self.working, self.blocks, self.reader, loss)

    def judged(self, loss: SmoothedLoss, spread: Floats) -> JudgedRows:
        parts = each(self.blocks, _judged, self.reader, replace(loss, correlation=None), spread)
        return JudgedRows(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class _SummedLikelihood:
    """A `Likelihood` that adds up its partitions' values, scores and Hessians."""

    working: WorkingModel
    blocks: Sequence[Any]
    reader: _BlockReader
    loss: SmoothedLoss

    def expand(self, coef: Floats) -> Expansion:
        parts = each(self.blocks, _expansion, self.reader, self.loss, coef)
        return Expansion(*(sum(column[1:], column[0]) for column in zip(*parts, strict=True)))

    def factorize(self, at: Expansion, precisions: Floats) -> SummedNormal:
        penalty = sparse.csr_array(self.working.penalty.matrix)
        return SummedNormal(at.curvature + penalty.T @ sparse.diags_array(precisions) @ penalty)

    def held_out(self, coef: Floats, precisions: Floats) -> Floats:
        at = replace(self, loss=self.loss.blunt()).expand(coef)
        inverse = self.factorize(at, precisions).selected_inverse()
        return np.concatenate(each(self.blocks, _held_out, self.reader, self.loss, coef, inverse))


def _expansion(
    block: Problem, index: int, reader: _BlockReader, like: SmoothedLoss, coef: Floats
) -> Expansion:
    matrix, loss = reader.read(block, like)
    value, scores, curvatures = loss.derivatives(matrix @ coef)
    hessian = matrix.T @ sparse.diags_array(loss.counts * curvatures) @ matrix
    return Expansion(value, (loss.counts * scores) @ matrix, hessian)


def _held_out(
    block: Problem, index: int, reader: _BlockReader, like: SmoothedLoss, coef: Floats, inverse: Any
) -> Floats:
    matrix, loss = reader.read(reader.judged(block, index), like)
    return loss.held_out(matrix @ coef, quadratic_forms(matrix, inverse))


def _judged(
    block: Problem, index: int, reader: _BlockReader, like: SmoothedLoss, spread: Floats
) -> JudgedRows:
    matrix, loss = reader.read(reader.judged(block, index), like)
    return JudgedRows(loss.y, loss.counts, loss.scales, matrix @ spread)


def _fidelity(block: Problem, index: int, coef: Floats) -> float:
    return float(block.losses(block.y - block.design.dot(coef)).sum())
