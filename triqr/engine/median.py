"""The median under a constant scale, on knots and meshes that are fine enough for the data."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from triqr._core.arrays import Floats
from triqr.engine.locality import local_stiffening
from triqr.engine.loss import SmoothedLoss
from triqr.engine.posterior import (
    FOR_PILOT,
    Posterior,
    bounded,
    empirical_bayes,
    first_penalties,
    posterior_given,
)
from triqr.engine.reml import Decomposition
from triqr.engine.scale import least_scale, mean_size
from triqr.engine.settings import EngineSettings
from triqr.engine.spread import trust
from triqr.engine.working import TINY, WorkingModel
from triqr.model.dependence import Dependence
from triqr.model.model import Block, Model
from triqr.model.ties import mostly_tied
from triqr.terms.term import mesh_stage

_BANDWIDTHS = 0.5, 1.0, 2.0
"""In mean absolute residuals: 92, 98 and over 99% efficient under normal noise."""
_SHOWS_ITS_TAILS = 400
"""With fewer rows the estimated efficiencies err by more than they differ, so the first stays."""
_KNOTS_PER_CUBE_ROOT = 7
"""A curve's first knots, per cube root of the observations. That outgrows the n^(1/5) degrees of
freedom of a smooth curve."""
_FEWEST_KNOTS, _AMPLE_KNOTS = 10, 30
"""A curve starts with at least the first, and other curves cannot hold it below the second."""
_FIRST_KNOTS, _MOST_KNOTS = 300, 4096
"""The knots of all curves together, at first and at most. Their factor is dense, and takes
milliseconds or else seconds."""
_START_RANGE = 4.0
"""Least squares gives the first median, to responses within this many spreads of their centre."""
_HEAVY = 20.0
"""A weight this many times the median one lets its row outvote a neighbourhood of others."""
_QUIET = 0.7
"""Heavy rows are anchors if their residuals are below this share of the others' in size."""
_FAINT, _NO_NOISE = 0.01, 0.03
"""Under this share of a balanced prior, noise-free curves and surfaces of a few cycles leave
residuals below that many spreads."""


def independent_median(model: Model, settings: EngineSettings) -> tuple[Dependence, Posterior]:
    """The median, as if no rows were correlated."""
    dependence = _without_anchors(model, settings)
    return dependence, _first_median(model, dependence, settings)


def correlated_median(median: Posterior, found: Decomposition) -> Posterior:
    """Fit the median again, from the smoothness that REML found."""
    working, loss = median.working, median.loss.correlated(found.correlation)
    stiffened = median.penalties * found.stiffening[working.groups]
    penalties = bounded(working, stiffened, loss.information)
    coef = working.smooth(median.fitted, loss.information, penalties.sum(axis=0))
    calibrate = at_scale(loss)
    start = posterior_given(working, calibrate(loss.y - working.fitted(coef)), penalties, coef)
    return empirical_bayes(start, calibrate, FOR_PILOT)


def refined_median(model: Model, median: Posterior) -> Posterior:
    """Refine the meshes until they no longer limit the median. If none does, it is returned."""
    while {"adaptive", "refined"} & set(map(mesh_stage, median.working.columns.terms)):
        # A thin plate's degrees of freedom fall as the root of its precision.
        leverages = block_leverages(median) * np.exp(-local_stiffening(median) / 2)
        terms = median.working.columns.terms
        pairs = zip(model.blocks, terms, leverages, strict=True)
        finer = tuple(
            (
                mesh_stage(term) in ("adaptive", "refined")
                and term.adaptive_mesh.refined(block.values, block.own(own))
            )
            or term
            for block, term, own in pairs
        )
        if finer == terms:
            break
        working = WorkingModel(model, finer, median.working.settings)
        loss = replace(median.loss, trust=trust(model, working, median.held_out))
        median = _from_scratch(working, loss, median.fitted)
    return median


def at_scale(loss: SmoothedLoss, shape: Floats | float = 1.0) -> partial[SmoothedLoss]:
    """The calibration of the median's loss, with scales in proportion to `shape`."""
    shape = np.broadcast_to(shape, len(loss.y))
    return partial(_most_efficient, loss, shape, least_scale(loss.y, loss.counts))


def block_leverages(median: Posterior) -> Floats:
    """Each row's share of each block's degrees of freedom, shape (blocks, n)."""
    loss, blocks = median.loss, median.working.blocks
    on_rows = np.zeros((len(blocks), len(loss.y)))
    for own, block, edf in zip(on_rows, blocks, median.block_edf, strict=True):
        own[block.own(np.arange(len(own)))] = edf / block.values.shape[0]
    leverages = median.leverages * loss.counts / (loss.together * loss.inflation + TINY)
    return leverages * on_rows / on_rows.sum(axis=0)


def is_noise_free(model: Model) -> bool:
    """Whether a fit on knots that are too few to follow noise, all but reproduces the response.

    The leave-one-out residuals cannot say: they vanish too where rows nearly repeat.
    """
    counts, y = model.dependence.counts, (model.y - model.shift) / model.spread
    working = WorkingModel(
        model, [block.term.working(_AMPLE_KNOTS) for block in model.blocks], EngineSettings()
    )
    fitted = working.fitted(working.smooth(y, counts, _FAINT * working.balanced(counts)))
    return mean_size(np.abs(y - fitted), counts) < _NO_NOISE


def _most_efficient(loss: SmoothedLoss, shape: Floats, least: float, noise: Floats) -> SmoothedLoss:
    """The loss whose bandwidth has the most information: a wide one under light tails."""
    scales = np.maximum(shape * mean_size(np.abs(noise) / shape, loss.counts), least)
    bandwidths = _BANDWIDTHS[: None if loss.counts.sum() >= _SHOWS_ITS_TAILS else 1]
    losses = [replace(loss, scales=scales, bandwidth=h).calibrated(noise) for h in bandwidths]
    return max(losses, key=lambda one: one.learning_rate * one.density)


def _without_anchors(model: Model, settings: EngineSettings) -> Dependence:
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
    sizes = np.abs(_first_median(model, others, settings).held_out)
    quiet = np.median(sizes[heavy]) < _QUIET * np.median(sizes[used & ~heavy])
    return others if quiet else model.dependence


def _first_median(model: Model, dependence: Dependence, settings: EngineSettings) -> Posterior:
    """Fit the median, and double the curves' knots until they catch its shape."""
    y, counts = (model.y - model.shift) / model.spread, dependence.counts
    together = dependence.together / dependence.unit
    loss = SmoothedLoss(y, np.ones(len(y)), counts, together, 0.5, _BANDWIDTHS[0])
    centre = (model.centre - model.shift) / model.spread
    start = y.clip(centre - _START_RANGE, centre + _START_RANGE)
    curves = max(sum(block.term.generates_knots for block in model.blocks), 1)
    first, most = (max(total // curves, _AMPLE_KNOTS) for total in (_FIRST_KNOTS, _MOST_KNOTS))
    wanted = [_KNOTS_PER_CUBE_ROOT * np.cbrt(block.own(counts).sum()) for block in model.blocks]
    sizes = np.clip(np.array(wanted, np.float32), _FEWEST_KNOTS, first).astype(int).tolist()
    terms = [block.term.working(size) for block, size in zip(model.blocks, sizes, strict=True)]
    while True:
        median = _from_scratch(WorkingModel(model, terms, settings), loss, start)
        sizes = _wanted_sizes(model, median, sizes, most)
        finer = [block.term.working(size) for block, size in zip(model.blocks, sizes, strict=True)]
        if all(new.width <= old.width for new, old in zip(finer, terms, strict=True)):
            return median
        terms = finer


def _from_scratch(working: WorkingModel, loss: SmoothedLoss, start: Floats) -> Posterior:
    """Fit the median from least squares on `start`, under a prior as strong as the data."""
    coef = working.smooth(start, loss.counts, working.balanced(loss.counts))
    calibrate = at_scale(loss)
    loss = calibrate(loss.y - working.fitted(coef))
    first = posterior_given(working, loss, first_penalties(working, loss.information), coef)
    return empirical_bayes(first, calibrate, FOR_PILOT)


def _wanted_sizes(model: Model, median: Posterior, sizes: list[int], most: int) -> list[int]:
    """More knots for a curve that uses half of its own, or leaves a finer pattern in the scores."""
    working, counts, wanted = median.working, median.loss.counts, list(sizes)
    scores = counts * median.loss.derivatives(median.fitted).scores
    for k, block in enumerate(model.blocks):
        cells = block.term.wanted_knots(block.own(scores), block.own(counts))
        crowded = median.block_edf[k] > max(working.block_ranks[k], 1) / 2
        if cells is not None and (crowded or 2 * cells > sizes[k]):
            wanted[k] = max(sizes[k], min(2 * max(sizes[k], cells), most))
    return wanted


def crowded_blocks(model: Model, smoothness: Any) -> list[Block]:
    """The blocks whose default mesh is too coarse for the data, and so limits an exact fit."""
    if "auto" not in (mesh_stage(block.term) for block in model.blocks):
        return []
    pairs = zip(model.blocks, block_leverages(smoothness.value.median), strict=True)
    return [
        b
        for b, own in pairs
        if mesh_stage(b.term) == "auto" and b.term.adaptive_mesh.is_crowded(b.values, b.own(own))
    ]
