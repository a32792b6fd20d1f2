"""The smoothed estimator on all partitions, with the prior and the scale of their sample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from triqr._core.arrays import Floats
from triqr.engine.loss import SmoothedLoss, Weighting
from triqr.engine.mode import Solve, find_mode
from triqr.engine.posterior import Posterior
from triqr.engine.quantile import QuantilePosterior
from triqr.engine.smoothness import Smoothness
from triqr.engine.working import WorkingModel
from triqr.estimators.blend import Ingredient, JudgedRows, Observations
from triqr.formula.model_data import ModelData
from triqr.linalg.normal import SummedNormal, quadratic_forms
from triqr.model.estimate import Estimate
from triqr.solver.problem import Problem
from triqr.streaming.exact import problems
from triqr.streaming.partitions import each
from triqr.streaming.survey import Source

_MOST_JUDGED = 2_000_000
"""About this many rows at most have their held-out residuals gathered, to weigh the blend and set
the shift. They take about 100 MB."""


def all_rows(data: ModelData, source: Source, posterior: QuantilePosterior) -> Observations:
    """All the partitions as `Observations`, in the basis and units of the sample's `posterior`."""
    model, tau = data.model, posterior.own.loss.tau
    working, scale = posterior.own.working, _Scale.of(posterior.smoothness)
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


class _Scale(NamedTuple):
    """The logarithm of the local scale, as a function of a partition's design."""

    coef: Floats
    mean: float
    limits: tuple[float, float]
    """The least and the greatest log scale on the sample. Other rows are clipped to this range."""

    @classmethod
    def of(cls, smoothness: Smoothness) -> "_Scale":
        """Interpolate the scales of the sample's rows."""
        logs, working = np.log(smoothness.local_scales), smoothness.median.working
        coef = working.interpolate(logs - logs.mean(), smoothness.median.loss)
        return cls(coef, logs.mean(), (logs.min(), logs.max()))


class _BlockReader(NamedTuple):
    """What a worker needs to put a partition in the working model's terms."""

    transform: Any
    spread: float
    scale: _Scale
    unit: float
    are_counts: bool
    judged_share: float

    def read(self, block: Problem, like: SmoothedLoss) -> tuple[sparse.csr_array, SmoothedLoss]:
        """The design of a partition, and a copy of the loss `like` on the partition's rows."""
        matrix = sparse.csr_array(block.design.matrix)
        matrix = matrix if self.transform is None else sparse.csr_array(matrix @ self.transform)
        counts = block.weights / self.unit
        together = np.minimum(counts, 1.0) if self.are_counts else counts
        scales = np.exp(np.clip(self.scale.mean + matrix @ self.scale.coef, *self.scale.limits))
        y = block.y / self.spread
        weighting = Weighting(counts, together, scales, common_scale=like.weighting.common_scale)
        return matrix, replace(like, y=y, weighting=weighting)

    def judged(self, block: Problem, index: int) -> Problem:
        """The rows of a partition that are gathered: the same ones in every pass."""
        draws = np.random.default_rng(index).random(len(block.y))
        return block.take(np.flatnonzero(draws < self.judged_share))


@dataclass(frozen=True, eq=False)
class _AllRows:
    """The `Observations` of a Dask collection."""

    working: WorkingModel
    blocks: Sequence[Any]
    reader: _BlockReader
    growth: float

    def fit(self, prior: Posterior, loss: SmoothedLoss, most: int, enough: float) -> Ingredient:
        loss = _without_rows(loss)
        objective = _SummedObjective(self, loss, prior.precisions, prior.coef)
        mode = find_mode(objective, None, prior.coef, most, enough)
        information = _total(each(self.blocks, _information, self.reader, loss))
        inverse = SummedNormal(information + objective.stiffness).selected_inverse()
        inflation = 1 + self.growth * (prior.inflation - 1)
        parts = each(self.blocks, _held_out, self.reader, loss, mode.coef, inflation * inverse)
        return Ingredient(mode, np.concatenate(parts))

    def judged(self, loss: SmoothedLoss, spread: Floats) -> JudgedRows:
        parts = each(self.blocks, _judged, self.reader, _without_rows(loss), spread)
        return JudgedRows(*map(np.concatenate, zip(*parts, strict=True)))


class _SummedObjective:
    """An `Objective` that adds up its partitions' scores and Hessians in one pass over them."""

    steps_per_factor = 1

    def __init__(
        self, rows: _AllRows, loss: SmoothedLoss, precisions: Floats, coef: Floats
    ) -> None:
        penalty = sparse.csr_array(rows.working.penalty.matrix)
        self.stiffness = penalty.T @ sparse.diags_array(precisions) @ penalty
        self._rows, self._loss = rows, loss
        self._go_to(coef)

    def score(self) -> Floats:
        return self._score

    def aim(self, direction: Floats) -> None:
        self._origin, self._direction = self._coef, direction

    def move(self, length: float) -> tuple[float, float]:
        direction = self._direction
        self._go_to(self._origin + length * direction)
        return direction @ self._score, direction @ (self._hessian @ direction)

    def factorize(self) -> Solve:
        return SummedNormal(self._hessian).solve

    def _go_to(self, coef: Floats) -> None:
        parts = each(self._rows.blocks, _derivatives, self._rows.reader, self._loss, coef)
        score, hessian = map(_total, zip(*parts, strict=True))
        self._coef, self._score = coef, score - self.stiffness @ coef
        self._hessian = hessian + self.stiffness


def _total(parts: Sequence[Any]) -> Any:
    return sum(parts[1:], parts[0])


def _without_rows(loss: SmoothedLoss) -> SmoothedLoss:
    """A loss that is small enough to send to each worker."""
    none = np.zeros(0)
    weighting = Weighting(none, none, none, common_scale=loss.weighting.common_scale)
    return replace(loss, y=none, weighting=weighting, correlation=None)


def _derivatives(
    block: Problem, index: int, reader: _BlockReader, like: SmoothedLoss, coef: Floats
) -> tuple[Floats, Any]:
    matrix, loss = reader.read(block, like)
    residuals = loss.y - matrix @ coef
    hessian = matrix.T @ sparse.diags_array(loss.counts * loss.curvatures(residuals)) @ matrix
    return (loss.counts * loss.scores(residuals)) @ matrix, hessian


def _information(block: Problem, index: int, reader: _BlockReader, like: SmoothedLoss) -> Any:
    matrix, loss = reader.read(block, like)
    return matrix.T @ sparse.diags_array(loss.information) @ matrix


def _held_out(
    block: Problem, index: int, reader: _BlockReader, like: SmoothedLoss, coef: Floats, inverse: Any
) -> Floats:
    matrix, loss = reader.read(reader.judged(block, index), like)
    leverages = loss.weighting.together * loss.precision * quadratic_forms(matrix, inverse)
    return loss.held_out(loss.y - matrix @ coef, leverages)


def _judged(
    block: Problem, index: int, reader: _BlockReader, like: SmoothedLoss, spread_coef: Floats
) -> JudgedRows:
    matrix, loss = reader.read(reader.judged(block, index), like)
    return JudgedRows(loss.y, loss.counts, loss.scales, matrix @ spread_coef)


def _fidelity(block: Problem, index: int, coef: Floats) -> float:
    return float(block.losses(block.y - block.design.dot(coef)).sum())
