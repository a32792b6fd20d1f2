"""How rough a trend beside covariates may be: as rough as the later rows bear out.

A rough trend takes up short swings, and carries the last of them into the future. So the trend is
fitted to the earlier rows, held level from there on, and judged on the later ones.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from triqr._core.arrays import Flags, Floats
from triqr.engine.empirical_bayes import block_priors, first_penalties
from triqr.engine.posterior import Posterior
from triqr.model.model import Block
from triqr.terms.curve.term import Curve

_STEPS = 0, 3, 8
"""The trends that are tried are piecewise linear on this many equal intervals of time. Zero means
no trend. Finer ones did no better on the series of `benchmarks.trees`."""
_ORIGINS = 0.6, 0.8
"""The forecast origins, as quantiles of the rows' times. A fit to the rows up to one origin is
judged on the rows from there to the next, or to the end."""
_CLEARLY = 0.03
"""The share of the held-out loss that a rougher trend must save."""
_SLOPE_STEPS = 2
"""The number of intervals of the trend that is extrapolated with its last slope. With two, that is
the slope over the later half of the earlier time."""
_SLOPE_GAIN = 0.1
"""The share of the held-out loss that extrapolating the slope must save. It is high because a slope
that turns costs more than a level that lags."""


class Support(NamedTuple):
    """The trend that predicts best."""

    steps: int | None
    """The trend's number of equal intervals: 0 for no trend, and None to keep its own knots."""
    goes_on: bool
    """Whether extrapolating the slope predicts clearly better than holding the trend level."""


def supported_trend(median: Posterior, group: str) -> Support:
    """Find how rough the trend `group` should be, by forecasting the later rows."""
    model = median.working.model
    index = next(k for k, block in enumerate(model.blocks) if block.group == group)
    times = model.blocks[index].values[:, 0]
    cuts = [*np.quantile(times, _ORIGINS), np.inf]
    if cuts[0] <= times.min():
        return Support(None, False)
    options = [*((steps, "level") for steps in (*_STEPS, None)), (_SLOPE_STEPS, "straight")]
    losses = np.zeros(len(options))
    for cut, end in pairwise(cuts):
        for k, (steps, beyond) in enumerate(options):
            trend = _ending_at(model.blocks[index], cut, steps, beyond)
            blocks = [*model.blocks[:index], *trend, *model.blocks[index + 1 :]]
            errors = _errors(median, blocks, times <= cut)
            losses[k] += model.weights @ (errors * (cut < times) * (times <= end))
    best = int(np.argmin(losses[:-1] * (1 + _CLEARLY) ** np.arange(len(options) - 1)))
    return Support(options[best][0], bool(losses[-1] * (1 + _SLOPE_GAIN) < losses[:-1].min()))


def _ending_at(trend: Block, cut: float, steps: int | None, beyond: str) -> list[Block]:
    """The trend with its last knot at `cut`, as a list that is empty for no trend."""
    if steps == 0:
        return []
    knots = np.linspace(trend.values.min(), cut, steps + 1 if steps else trend.term.width)
    return [replace(trend, term=Curve(knots, beyond=beyond), basis=None)]


def _errors(median: Posterior, blocks: list[Block], is_earlier: Flags) -> Floats:
    """The absolute errors of a fit to the earlier rows, by one scoring step from the `median`."""
    original, loss = median.working, median.loss
    kept = dict(zip(original.blocks, original.terms, strict=True))
    working = original.with_terms([kept.get(block, block.term) for block in blocks], blocks)
    earlier = replace(loss, weighting=replace(loss.weighting, counts=loss.counts * is_earlier))
    penalties = first_penalties(working, earlier, 1.0, block_priors(median).items())
    response = median.fitted + loss.scores(median.residuals) / loss.precision
    coef = working.smooth(response, earlier, penalties.sum(axis=0))
    return np.abs(loss.y - working.fitted(coef))
