"""The smoothed estimator on all partitions, with the smoothness and the scale of their sample."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from triqr._core.arrays import Floats
from triqr.formula.readers import ModelData, Totals
from triqr.model.estimate import Estimate
from triqr.model.smoothing.estimator import Summit, constrain, fit_smoothed, posterior_for
from triqr.model.smoothing.loss import SmoothedLoss
from triqr.model.smoothing.pilot import Scale
from triqr.model.smoothing.quantile import narrowing
from triqr.solver.problem import Problem
from triqr.streaming.exact import problems
from triqr.streaming.partitions import each
from triqr.streaming.survey import Source

_MOST_PASSES = 20
_SHIFTS = np.linspace(-8, 8, 1601)
"""In kernel widths. The kernel's bias is about one of them."""
_ENOUGH = 0.01
"""The decrement at which passes stop: a tenth of a standard deviation."""


class Sums(NamedTuple):
    """What a pass adds up, at some coefficients."""

    gradient: Floats
    hessian: Any
    below: Floats
    """The weight of the rows below the fit when that is shifted by each of `_SHIFTS`."""


def smooth_partitions(
    data: ModelData, source: Source, tau: float, lams: Mapping[str, float]
) -> Estimate:
    """Newton's method, with a pass over the rows per step. Its `fitted` covers the sample only."""
    model, totals = data.model, cast(Totals, data.streamed)
    if len(model.y) >= source.rows:
        return fit_smoothed(model, tau, lams)
    posterior = posterior_for(model, tau, lams, data.growth)
    working, own, scales = posterior.working, posterior.own, posterior.pilot.scales
    blocks = problems(data, source, working.columns, tau)
    width = (
        own.loss.widths[0]
        / scales[0]
        * narrowing(data.growth * own.loss.counts.sum(), posterior.pilot.median)
        / narrowing(own.loss.counts.sum(), posterior.pilot.median)
    )
    loss = replace(own.loss, widths=width * scales).calibrated(own.held_out)
    penalty = sparse.csr_array(working.design.matrix[working.count :])
    prior = penalty.T @ sparse.diags_array(own.precisions) @ penalty
    fixed = working.transform, posterior.pilot.scale, posterior.pilot.unit, model.spread, width
    coef, decrement, passes = posterior.mode.coef, np.inf, 0
    while decrement > _ENOUGH and passes < _MOST_PASSES:
        parts = each(blocks, _sums, coef, replace(loss, y=loss.y[:0]), *fixed)
        gradient, hessian, below = (sum(part[k] for part in parts) for k in range(3))
        step = spsolve(sparse.csc_array(hessian + prior), gradient - prior @ coef)
        coef, decrement, passes = coef + step, step @ (gradient - prior @ coef), passes + 1
    shift = np.interp(tau * totals.total_weight, below, width * _SHIFTS)
    information = data.growth * loss.information
    coef = coef + working.smooth(shift * scales, information, posterior.median.precisions)
    summit = Summit(
        posterior,
        coef,
        information,
        own.precisions,
        0.0 if decrement <= _ENOUGH else decrement,
        passes,
    )
    (found,) = constrain(model, [summit], [lams])
    fidelity = sum(each(blocks, _loss, working.columns.contract(found.coefs, model.shift)))
    objective = fidelity + found.objective - found.fidelity
    solution = replace(found.solution, objective=objective, residuals=np.zeros(0))
    return replace(found, fidelity=fidelity, objective=objective, solution=solution)


def _sums(
    block: Problem,
    index: int,
    coef: Floats,
    like: SmoothedLoss,
    transform: Any,
    scale: Scale,
    unit: float,
    spread: float,
    width: float,
) -> Sums:
    matrix = sparse.csr_array(
        block.design.matrix if transform is None else block.design.matrix @ transform
    )
    y, scales, fitted = block.y / spread, scale.at(matrix @ scale.coef), matrix @ coef
    loss = replace(like, y=y, widths=width * scales, counts=block.weights / unit)
    _, scores, curvatures = loss.expand(fitted)
    cells = np.searchsorted(_SHIFTS, (y - fitted) / loss.widths)
    below = np.bincount(cells, block.weights, len(_SHIFTS) + 1)[:-1].cumsum()
    hessian = matrix.T @ sparse.diags_array(loss.counts * curvatures) @ matrix
    return Sums((loss.counts * scores) @ matrix, hessian, below)


def _loss(block: Problem, index: int, coef: Floats) -> float:
    return float(block.losses(block.y - block.design.dot(coef)).sum())
