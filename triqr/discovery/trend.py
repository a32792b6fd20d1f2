"""How rough a trend beside covariates may be: as rough as the later rows bear out.

A rough trend takes up short swings, and carries the last of them into the future. So the trend is
fitted to the earlier rows, held level from there on, and judged on the later ones.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from triqr._core.arrays import Flags, Floats
from triqr.engine.empirical_bayes import block_priors, first_penalties
from triqr.engine.posterior import Posterior
from triqr.model.model import Block
from triqr.terms.curve.term import Curve

_STEPS = 0, 3, 8
"""The equal steps of time that are tried. Zero is no trend. Finer ones did no better on the series
of `benchmarks.trees`."""
_ORIGINS = 0.6, 0.8
"""The shares of the time after which rows are held out. Each is judged up to the next."""
_CLEARLY = 0.03
"""The share of the held-out loss that a rougher trend must save."""


def supported_steps(median: Posterior, group: str) -> int | None:
    """The steps of the trend `group` that predict best. None if its own knots do."""
    model = median.working.model
    index = next(k for k, block in enumerate(model.blocks) if block.group == group)
    times = model.blocks[index].values[:, 0]
    cuts = [*np.quantile(times, _ORIGINS), np.inf]
    if cuts[0] <= times.min():
        return None
    options = (*_STEPS, None)
    losses = np.zeros(len(options))
    for cut, end in pairwise(cuts):
        for k, steps in enumerate(options):
            trend = _level_after(model.blocks[index], cut, steps)
            blocks = [*model.blocks[:index], *trend, *model.blocks[index + 1 :]]
            errors = _errors(median, blocks, times <= cut)
            losses[k] += model.weights @ (errors * (cut < times) * (times <= end))
    return options[int(np.argmin(losses * (1 + _CLEARLY) ** np.arange(len(options))))]


def _level_after(trend: Block, cut: float, steps: int | None) -> list[Block]:
    if steps == 0:
        return []
    knots = np.linspace(trend.values.min(), cut, steps + 1 if steps else trend.term.width)
    return [replace(trend, term=Curve(knots), values=np.minimum(trend.values, cut), basis=None)]


def _errors(median: Posterior, blocks: list[Block], is_earlier: Flags) -> Floats:
    """The absolute errors of a fit to the earlier rows, by one scoring step from the `median`."""
    whole, loss = median.working, median.loss
    kept = dict(zip(whole.blocks, whole.terms, strict=True))
    working = whole.with_terms([kept.get(block, block.term) for block in blocks], blocks)
    earlier = replace(loss, weighting=replace(loss.weighting, counts=loss.counts * is_earlier))
    penalties = first_penalties(working, earlier, 1.0, block_priors(median).items())
    response = median.fitted + loss.scores(median.residuals) / loss.precision
    coef = working.smooth(response, earlier, penalties.sum(axis=0))
    return np.abs(loss.y - working.fitted(coef))
