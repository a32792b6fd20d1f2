"""What all taus share: knots that are fine enough, the median, and the local scale of the noise."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from triqr._core.arrays import Flags, Floats
from triqr._core.caching import kept
from triqr._core.outliers import bulk_range
from triqr.model.model import Model, mostly_tied
from triqr.model.smoothing.loss import SmoothedLoss
from triqr.model.smoothing.posterior import Posterior, infer
from triqr.model.smoothing.working import WorkingModel

WIDTH = 0.5
"""Of the kernel at the median, in mean absolute residuals: 92% efficient under normal noise."""
_MOST_KNOTS = 4096
"""For all curves together. Two curves of this size already give a dense factor of seconds."""
_HEAVY = 20.0
"""A weight this many times the median one lets its row outvote a neighbourhood of others."""


class Scale(NamedTuple):
    """The local mean absolute residual, as a function of the working design's rows."""

    coef: Floats
    level: float
    floor: float

    def at(self, image: Floats) -> Floats:
        """Its values, given ``X @ coef``."""
        return np.maximum(self.level * np.exp(image.clip(-30, 30)), self.floor)


class Pilot(NamedTuple):
    """All in units of the model's spread, about its shift."""

    working: WorkingModel
    median: Posterior
    scale: Scale
    scales: Floats
    """At the observations."""
    held_out_scales: Floats
    """What each would be if its observation were left out."""
    unit: float
    """The weight of one observation."""


@kept
def pilot(model: Model) -> Pilot:
    """Fit the median and the scale in turn, twice, each by the other's light."""
    counts, unit = _counts(model, np.zeros(len(model.y), bool))
    heavy = model.weights > _HEAVY * np.median(model.weights[model.weights > 0])
    if heavy.any():
        # Heavy rows without noise pin the fit down. They tell no more of its shape than others.
        fewer = _counts(model, heavy)
        sizes = np.abs(_first_median(model, fewer[0])[1].held_out)
        quiet = np.median(sizes[heavy]) < 0.7 * np.median(sizes[~heavy & (counts > 0)])
        counts, unit = fewer if quiet or mostly_tied(model.y[heavy]) else (counts, unit)
    working, median = _first_median(model, counts)
    spread, least = None, _least_scale(model, counts)
    for _ in range(2):
        scale, spread = _fit_scale(working, median, least, spread)
        scales, held_out = scale.at(spread.fitted), scale.at(spread.loss.y - spread.held_out)
        loss = replace(median.loss, widths=WIDTH * scales)
        median = infer(
            working, loss.calibrated, median.coef, median.loosened(working), median.held_out
        )
    return Pilot(working, median, scale, scales, held_out, unit)


def _counts(model: Model, pins: Flags) -> tuple[Floats, float]:
    """How many observations each row is worth, and the weight of one. Each of `pins` is one.

    Sampling weights are divided by Kish's mean, which gives their scores the variance of as many.
    """
    weights = model.weights[~pins]
    unit = 1.0 if model.has_frequencies else float(weights @ weights / weights.sum())
    return np.where(pins, 1.0, model.weights / unit), unit


def _first_median(model: Model, counts: Floats) -> tuple[WorkingModel, Posterior]:
    """The median under a constant scale, on knots that are doubled until they catch its shape."""
    y, least = (model.y - model.shift) / model.spread, _least_scale(model, counts)
    growing = max(sum(block.term.generates_knots for block in model.blocks), 1)
    # n^(1/3) outgrows the n^(1/5) degrees of freedom of a smooth curve.
    # Many curves fill the factor, so each then starts with fewer.
    first = [min(7 * b.own(counts).sum() ** (1 / 3), max(30, 300 / growing)) for b in model.blocks]
    sizes = [max(int(size + 1e-6), 10) for size in first]

    def loss_for(residuals: Floats) -> SmoothedLoss:
        widths = np.full(len(y), WIDTH * max(_mean_size(np.abs(residuals), counts), least))
        return SmoothedLoss(y, 0.5, widths, counts).calibrated(residuals)

    centre = (model.centre - model.shift) / model.spread
    terms = [b.term.working(size) for b, size in zip(model.blocks, sizes, strict=True)]
    while True:
        working = WorkingModel(model, terms)
        coef = working.smooth(y.clip(centre - 4, centre + 4), counts, working.balanced(counts))
        residuals = y - working.design.dot(coef)[: len(y)]
        precisions = working.balanced(loss_for(residuals).information)
        median = infer(working, loss_for, coef, precisions, residuals)
        wanted = _wanted_sizes(model, working, median, sizes, max(_MOST_KNOTS // growing, 30))
        finer = [b.term.working(size) for b, size in zip(model.blocks, wanted, strict=True)]
        if all(new.width <= old.width for new, old in zip(finer, terms, strict=True)):
            return working, median
        terms, sizes = finer, wanted


def _wanted_sizes(
    model: Model, working: WorkingModel, median: Posterior, sizes: list[int], most: int
) -> list[int]:
    """More knots for a curve that uses half of its own, or leaves a finer pattern in the scores."""
    counts, wanted = median.loss.counts, list(sizes)
    scores = counts * median.loss.expand(median.fitted)[1]
    lost = np.bincount(working.owners, median.precisions * median.variances, len(sizes))
    for k, block in enumerate(model.blocks):
        cells = block.term.wanted_knots(block.own(scores), block.own(counts))
        crowded = lost[k] < working.block_ranks[k] / 2
        if cells is not None and (crowded or 2 * cells > sizes[k]):
            wanted[k] = max(sizes[k], min(2 * max(sizes[k], cells), most))
    return wanted


def _fit_scale(
    working: WorkingModel, median: Posterior, least: float, start: Posterior | None
) -> tuple[Scale, Posterior]:
    """Fit the logarithm of the scale to the median's leave-one-out residuals.

    At tau 3/4 and width 1/2, the smoothed loss of ``log |r|`` is the likelihood of the scale of
    Student's t(3), which no outlier can drag far. A fiftieth of the mean stands in for zero.
    """
    sizes, counts = np.abs(median.held_out), median.loss.counts
    mean = max(_mean_size(sizes, counts), least)
    floor = max(mean / 50, least)
    loss = SmoothedLoss(
        np.log(np.maximum(sizes, floor) / mean), 0.75, np.full(len(sizes), 0.5), counts
    )
    if start:
        found = infer(
            working, loss.calibrated, start.coef, start.loosened(working), loss.y - start.fitted
        )
    else:
        found = infer(
            working, loss.calibrated, 0 * median.coef, 100 * working.balanced(counts), loss.y
        )
    level = _mean_size(sizes / np.exp(found.fitted.clip(-30, 30)), counts)
    return Scale(found.coef, level, floor), found


def _mean_size(sizes: Floats, counts: Floats) -> float:
    """The mean, with outliers drawn in to where under 0.1% of normal residuals lie."""
    return float(np.average(np.minimum(sizes, 3 * bulk_range(sizes, 0.5, counts)), weights=counts))


def _least_scale(model: Model, counts: Floats) -> float:
    """A floor for noise-free data. It rises with a point mass, which has no density to measure."""
    share = np.bincount(np.unique(model.y, return_inverse=True)[1], counts).max() / counts.sum()
    return max(1e-4, float(share) ** 2 / 2)
