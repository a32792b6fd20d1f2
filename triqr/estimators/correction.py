"""Correct smoothed quantiles for some new rows, without choosing their smoothness again.

What the earlier rows said stands as a quadratic about the earlier fit, which has the same prior.
The new rows first move all quantiles together, and then each one under a stiffer prior.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import logit, ndtri

from triqr._core.arrays import EPS, Flags, Floats
from triqr._core.team import team
from triqr.engine.empirical_bayes import BlockPrior, first_penalties
from triqr.engine.loss import SmoothedLoss, Weighting
from triqr.engine.mode import Mode, ObjectiveInMemory, find_mode
from triqr.engine.settings import EngineSettings
from triqr.engine.working import WorkingModel
from triqr.estimators.smoothed import plain_estimate
from triqr.model.estimate import Estimate
from triqr.model.model import Model
from triqr.solver.solution import Solution, Status

_BANDWIDTH = 0.15
"""The new rows' kernel, in standard deviations. It biases a tau of 0.02 by under a tenth of one."""
_STIFFER = 30.0
"""The factor on the prior of a quantile's own correction, which rests on fewer rows."""
_LEAST_SPREAD = 0.05
"""A row's spread is at least this share of the mean one, where the quantiles meet."""
_FAINT = 1e-3
"""The share of a balanced prior under which the earlier fit is put on the new knots."""
_CLOSE = 0.01
"""The squared distance from a mode that is left, in posterior standard deviations."""
_MOST_STEPS = 100
"""It takes about three, unless new rows lie far from the earlier fit."""


@team()
def corrected(
    model: Model,
    earlier: Sequence[Estimate],
    quantiles: Floats,
    is_new: Flags,
    priors: Mapping[str, BlockPrior],
) -> list[Estimate]:
    """The estimates for all of a model's rows, from the `earlier` ones at increasing taus.

    `quantiles` are their values at these rows, shape (n, taus), and `priors` those of their median.
    """
    terms = [
        block.term.continuing(old)
        for block, old in zip(model.blocks, earlier[0].terms, strict=True)
    ]
    working, taus = WorkingModel(model, terms, EngineSettings()), [one.tau for one in earlier]
    y, quantiles = (model.y - model.shift) / model.spread, (quantiles - model.shift) / model.spread
    counts = model.dependence.counts
    weighting = Weighting(counts, np.minimum(counts, 1.0), _deviations(quantiles, taus))
    median = _loss(y - quantiles[:, len(taus) // 2], is_new, 0.5, weighting)
    coefs = [working.smooth(own, median, _FAINT * working.balanced(median)) for own in quantiles.T]
    precisions = first_penalties(working, median, 1.0, priors.items(), softer=1.0).sum(axis=0)
    common = _mode(working, median, median, precisions)
    stiff, estimates = working.bounded(_STIFFER * precisions, median), []
    for old, coef in zip(earlier, coefs, strict=True):
        loss = _loss(y - working.fitted(coef + common.coef), is_new, old.tau, weighting)
        own = (
            common._replace(coef=0 * coef)
            if old.tau == 0.5
            else _mode(working, loss, median, stiff)
        )
        decrement, none = max(own.decrement, common.decrement), np.zeros(0)
        status = Status.OPTIMAL if decrement <= _CLOSE else Status.ITERATION_LIMIT
        found = model.spread * working.expand(coef + common.coef + own.coef)
        gap, steps = decrement / counts.sum(), common.steps + own.steps
        solution = Solution(
            found, none, none, np.nan, gap, steps, status, "smoothed", redundant=working.redundant
        )
        estimates.append(plain_estimate(working, old, solution))
    return estimates


def _deviations(quantiles: Floats, taus: Sequence[float]) -> Floats:
    """Each row's standard deviation if its law is normal: its quantiles' slope in their scores."""
    scores = ndtri(taus)
    slopes = np.sort(quantiles, axis=1) @ scores / (scores @ scores)
    return np.maximum(slopes, _LEAST_SPREAD * slopes.mean() + EPS)


def _loss(residuals: Floats, is_new: Flags, tau: float, weighting: Weighting) -> SmoothedLoss:
    """The loss of a correction, with the density of normal noise.

    An earlier row has no pull where it is zero, and the curvature that it is expected to have.
    """
    density, variance = np.exp(-(ndtri(tau) ** 2) / 2) / np.sqrt(2 * np.pi), tau * (1 - tau)
    bandwidths = np.where(is_new, _BANDWIDTH, variance / density)
    y = np.where(is_new, residuals, bandwidths * weighting.scales * logit(1 - tau))
    loss = SmoothedLoss(
        y, weighting, tau, _BANDWIDTH, learning_rate=density / variance, density=density
    )
    return replace(loss, bandwidth=bandwidths)  # type: ignore[arg-type]


def _mode(
    working: WorkingModel, loss: SmoothedLoss, median: SmoothedLoss, precisions: Floats
) -> Mode:
    """The correction under a prior in proportion to the loss's information, as the median's is.

    So all taus share one factor.
    """
    ratio, start = loss.level / median.level, np.zeros(working.design.shape[1])
    objective = ObjectiveInMemory(working, loss, ratio * precisions, start)
    objective.steps_per_factor = _MOST_STEPS + 1
    solve = working.factorize(median, precisions).solve
    return find_mode(objective, lambda score: solve(score) / ratio, start, _MOST_STEPS, _CLOSE)
