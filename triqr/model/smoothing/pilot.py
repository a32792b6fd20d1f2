"""What all taus share: knots that are fine enough, the median, and the local scale."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from triqr._core.arrays import Floats
from triqr._core.caching import kept
from triqr.model.dependence import Dependence
from triqr.model.model import Model
from triqr.model.smoothing.loss import SmoothedLoss
from triqr.model.smoothing.posterior import Posterior, bounded, empirical_bayes, first_penalties
from triqr.model.smoothing.reml import Decomposition, decompose
from triqr.model.smoothing.scale import ROUNDS, Scale, fit_scale, least_scale, mean_size
from triqr.model.smoothing.working import WorkingModel
from triqr.model.ties import mostly_tied

BANDWIDTH = 0.5
"""At the median, in mean absolute residuals: 92% efficient under normal noise."""
_ALTERNATIONS = 2
"""Of the scale and the median."""
_KNOTS_PER_CUBE_ROOT = 7
"""Of the observations. That outgrows the n^(1/5) degrees of freedom of a smooth curve."""
_FEWEST_KNOTS, _AMPLE_KNOTS = 10, 30
"""A curve starts with at least the first, and other curves cannot hold it below the second."""
_FIRST_KNOTS, _MOST_KNOTS = 300, 4096
"""For all curves together, whose factor is dense. It takes milliseconds, or else seconds."""
_START_RANGE = 4.0
"""Least squares gives the first median, to responses within this many spreads of their centre."""
_HEAVY = 20.0
"""A weight this many times the median one lets its row outvote a neighbourhood of others."""
_QUIET = 0.7
"""Heavy rows are anchors if their residuals are below this share of the others' in size."""
_FAINT, _NO_NOISE = 0.01, 0.03
"""Under this share of a balanced prior, noise-free curves and surfaces of a few cycles leave
residuals below that many spreads."""


class Pilot(NamedTuple):
    """All in units of the model's spread, about its shift."""

    median: Posterior
    scale: Scale
    scale_changes: Floats
    """The factor by which each observation's scale would change if it were left out."""
    dependence: Dependence
    """That of the rows as they were fitted, with any anchors at an ordinary weight."""


@kept
def pilot(model: Model) -> Pilot:
    """Fit the log scale to the median's residuals, then the median under that scale, in turn."""
    (dependence, median), logs = _dependent_median(model), None
    least = least_scale(model.y, dependence.counts)
    for _ in range(_ALTERNATIONS):
        scale, logs = fit_scale(median, dependence.correlation, least, logs)
        calibrate = replace(median.loss, scales=scale.at(logs.fitted)).calibrated
        start = median.coef, median.penalties, median.held_out
        median = empirical_bayes(median.working, calibrate, *start, ROUNDS)
    assert logs
    changes = scale.at(logs.loss.y - logs.held_out) / median.loss.scales
    return Pilot(median, scale, changes, dependence)


def dependence_of(model: Model) -> Dependence:
    """That of the model's rows, with the correlation along its links. That takes a fit."""
    if not model.grouping:
        return model.dependence
    found = _decomposition(model)
    return model.dependence.linked(model.grouping, found.correlation if found else None)


@kept
def independent_median(model: Model) -> tuple[Dependence, Posterior]:
    """The median under a constant scale, as if no rows were correlated."""
    dependence = _without_anchors(model)
    return dependence, _first_median(model, dependence)


def _decomposition(model: Model) -> Decomposition | None:
    """It is small, so it stays with the model when the pilot is released."""
    if model.grouping and "decomposition" not in vars(model):
        vars(model)["decomposition"] = decompose(independent_median(model)[1], model.grouping)
    return vars(model).get("decomposition")


def _dependent_median(model: Model) -> tuple[Dependence, Posterior]:
    """The median under a constant scale. A resample has the correlation of its original."""
    dependence, median = independent_median(model)
    found = _decomposition(model.original or model)
    if found:
        median = correlated_median(median, found)
    return dependence.linked(model.grouping, found.correlation if found else None), median


def correlated_median(median: Posterior, found: Decomposition) -> Posterior:
    """Fit the median again, from the smoothness that REML found."""
    working, loss = median.working, median.loss.correlated(found.correlation)
    least = least_scale(loss.y, loss.counts)
    penalties = bounded(
        working, median.penalties * found.stiffening[working.groups], loss.information
    )
    coef = working.smooth(median.fitted, loss.information, penalties.sum(axis=0))
    start = coef, penalties, loss.y - working.fitted(coef)
    return empirical_bayes(working, partial(_at_constant_scale, loss, least), *start, ROUNDS)


def _at_constant_scale(loss: SmoothedLoss, least: float, held_out: Floats) -> SmoothedLoss:
    scale = max(mean_size(np.abs(held_out), loss.counts), least)
    return replace(loss, scales=np.full(len(held_out), scale)).calibrated(held_out)


def is_noise_free(model: Model) -> bool:
    """Whether a fit on knots that are too few to follow noise, all but reproduces the response.

    The leave-one-out residuals cannot say: they vanish too where rows nearly repeat.
    """
    counts, y = model.dependence.counts, (model.y - model.shift) / model.spread
    terms = [block.term.working(_AMPLE_KNOTS) for block in model.blocks]
    working = WorkingModel(model, terms)
    fitted = working.fitted(working.smooth(y, counts, _FAINT * working.balanced(counts)))
    return mean_size(np.abs(y - fitted), counts) < _NO_NOISE


def _without_anchors(model: Model) -> Dependence:
    """The rows, with an ordinary weight on heavy ones that only hold the fit to known values.

    Such anchors have no noise, and tell no more of the fit's shape than other rows do.
    """
    weights, used = model.weights, model.weights > 0
    heavy = weights > _HEAVY * (typical := np.median(weights[used]))
    if not heavy.any() or model.dependence.unit <= typical:
        return model.dependence
    others = replace(model, weights=np.where(heavy, typical, weights)).dependence
    if mostly_tied(model.y[heavy]):
        return others
    sizes = np.abs(_first_median(model, others).held_out)
    quiet = np.median(sizes[heavy]) < _QUIET * np.median(sizes[used & ~heavy])
    return others if quiet else model.dependence


def _first_median(model: Model, dependence: Dependence) -> Posterior:
    """The median under a constant scale, on knots that are doubled until they catch its shape."""
    y, counts = (model.y - model.shift) / model.spread, dependence.counts
    loss = SmoothedLoss(
        y, np.ones(len(y)), counts, dependence.together / dependence.unit, 0.5, BANDWIDTH
    )
    calibrate = partial(_at_constant_scale, loss, least_scale(y, counts))
    centre = (model.centre - model.shift) / model.spread
    start = y.clip(centre - _START_RANGE, centre + _START_RANGE)
    curves = max(sum(block.term.generates_knots for block in model.blocks), 1)
    first, most = (max(total // curves, _AMPLE_KNOTS) for total in (_FIRST_KNOTS, _MOST_KNOTS))
    wanted = [_KNOTS_PER_CUBE_ROOT * np.cbrt(block.own(counts).sum()) for block in model.blocks]
    sizes = np.clip(np.array(wanted, np.float32), _FEWEST_KNOTS, first).astype(int).tolist()
    terms = [block.term.working(size) for block, size in zip(model.blocks, sizes, strict=True)]
    while True:
        working = WorkingModel(model, terms)
        coef = working.smooth(start, counts, working.balanced(counts))
        residuals = y - working.fitted(coef)
        penalties = first_penalties(working, calibrate(residuals).information)
        median = empirical_bayes(working, calibrate, coef, penalties, residuals, ROUNDS)
        sizes = _wanted_sizes(model, median, sizes, most)
        finer = [block.term.working(size) for block, size in zip(model.blocks, sizes, strict=True)]
        if all(new.width <= old.width for new, old in zip(finer, terms, strict=True)):
            return median
        terms = finer


def _wanted_sizes(model: Model, median: Posterior, sizes: list[int], most: int) -> list[int]:
    """More knots for a curve that uses half of its own, or leaves a finer pattern in the scores."""
    working, counts, wanted = median.working, median.loss.counts, list(sizes)
    scores = counts * median.loss.derivatives(median.fitted).scores
    lost = np.bincount(working.owners, median.precisions * median.variances, len(sizes))
    for k, block in enumerate(model.blocks):
        cells = block.term.wanted_knots(block.own(scores), block.own(counts))
        crowded = lost[k] < working.block_ranks[k] / 2
        if cells is not None and (crowded or 2 * cells > sizes[k]):
            wanted[k] = max(sizes[k], min(2 * max(sizes[k], cells), most))
    return wanted
