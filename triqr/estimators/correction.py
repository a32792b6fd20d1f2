"""Correct smoothed quantiles for some new rows, without choosing their smoothness again.

The earlier rows enter only as a quadratic loss about the earlier fit, whose prior is kept. The new
rows first move all quantiles together, and then each one under a stiffer prior.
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
"""The bandwidth for the new rows, in standard deviations of the noise. At tau 0.02 its bias is
under a tenth of a standard deviation."""
_STIFFER = 30.0
"""The factor on the prior of a quantile's own correction, which rests on fewer rows."""
_LEAST_SPREAD = 0.05
"""The floor under a row's standard deviation, as a share of the mean one. It matters where the
quantiles meet."""
_FAINT = 1e-3
"""The earlier fit is carried over to the new knots under this multiple of the balanced
precisions."""
_CLOSE = 0.01
"""The search ends at this squared distance from the mode, in posterior standard deviations."""
_MOST_STEPS = 100
"""The most steps to a mode. It takes about three, unless new rows lie far from the earlier fit."""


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
    working = WorkingModel(model, terms, EngineSettings())
    taus = [estimate.tau for estimate in earlier]
    y, quantiles = (model.y - model.shift) / model.spread, (quantiles - model.shift) / model.spread
    counts = model.dependence.counts
    weighting = Weighting(counts, np.minimum(counts, 1.0), _deviations(quantiles, taus))
    median = _loss(y - quantiles[:, len(taus) // 2], is_new, 0.5, weighting)
    coefs = [
        working.smooth(column, median, _FAINT * working.balanced(median)) for column in quantiles.T
    ]
    precisions = first_penalties(working, median, 1.0, priors.items(), softer=1.0).sum(axis=0)
    common = _mode(working, median, median, precisions)
    stiff, estimates = working.bounded(_STIFFER * precisions, median), []
    for old, coef in zip(earlier, coefs, strict=True):
        loss = _loss(y - working.fitted(coef + common.coef), is_new, old.tau, weighting)
        at_tau = (
            common._replace(coef=0 * coef)
            if old.tau == 0.5
            else _mode(working, loss, median, stiff)
        )
        decrement, none = max(at_tau.decrement, common.decrement), np.zeros(0)
        status = Status.OPTIMAL if decrement <= _CLOSE else Status.ITERATION_LIMIT
        new_coef = model.spread * working.expand(coef + common.coef + at_tau.coef)
        gap, steps = decrement / counts.sum(), common.steps + at_tau.steps
        solution = Solution(
            new_coef,
            none,
            none,
            np.nan,
            gap,
            steps,
            status,
            "smoothed",
            redundant=working.redundant,
        )
        estimates.append(plain_estimate(working, old, solution))
    return estimates


def _deviations(quantiles: Floats, taus: Sequence[float]) -> Floats:
    """Each row's standard deviation: the slope of its quantiles against the normal quantiles."""
    scores = ndtri(taus)
    slopes = np.sort(quantiles, axis=1) @ scores / (scores @ scores)
    return np.maximum(slopes, _LEAST_SPREAD * slopes.mean() + EPS)


def _loss(residuals: Floats, is_new: Flags, tau: float, weighting: Weighting) -> SmoothedLoss:
    """The loss of a correction, with the density of normal noise.

    Each earlier row gets a made-up response and bandwidth, such that at a correction of zero its
    score is zero and its curvature is the expected one.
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
    """The correction's mode, with the median's `precisions` scaled to this loss's information.

    The Hessian is then a multiple of the median's, so all taus share one factor.
    """
    ratio, start = loss.level / median.level, np.zeros(working.design.shape[1])
    objective = ObjectiveInMemory(working, loss, ratio * precisions, start)
    objective.steps_per_factor = _MOST_STEPS + 1
    solve = working.factorize(median, precisions).solve
    return find_mode(objective, lambda score: solve(score) / ratio, start, _MOST_STEPS, _CLOSE)
