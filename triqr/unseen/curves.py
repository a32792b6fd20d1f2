"""Which of a model's terms have a `Trend`, and what it is fitted to."""

from collections.abc import Mapping

import numpy as np

from triqr._core.arrays import Floats
from triqr._core.caching import cached_property
from triqr.model.model import Block, Model
from triqr.terms.term import Space, Term
from triqr.unseen.partial import Partials
from triqr.unseen.trend import Trend
from triqr.unseen.trend_fitting import Places, Specified, fit_trend

TIME = 0
"""The key of the trend in the model's time, when no curve has that time as its covariate. Other
trends are keyed by their block's number; 0 is free because the linear block has no trend."""
_FEWEST_STEPS = 20
"""An evenly spaced covariate counts as a time series if it has at least this many steps."""
_EVEN = 0.1
"""A step counts as even if it is within this share of the median step, as months are."""


def is_curve(term: Term) -> bool:
    """Whether a term is a curve that is not periodic, or a varying coefficient made of one."""
    return bool((space := term.space) and space.name == "line")


def multipliers(term: Term, values: Floats) -> Floats:
    """What a term's curve or surface is multiplied by at some points."""
    function = term.space and term.space.multipliers
    return function(values) if function else np.ones(len(values))


class CurveRows:
    """The rows to which the trend of one block, or of `TIME`, is fitted."""

    def __init__(self, model: Model, number: int, covariates: Mapping[str, str]) -> None:
        self._model, self._number, self._covariates = model, number, covariates
        self._block, time = model.blocks[number], model.grouping.time
        if number == TIME:
            assert time
            self._label, self._x, self._factors = time.label, time.values, np.ones(len(model.y))
        else:
            self._label, self._x = covariates[self._block.group], self._block.values[:, 0]
            self._factors = multipliers(self._block.term, self._block.values)
        self._space = self._block.term.space or Space("line")
        self._counts = self._block.own(model.dependence.counts) * self._factors**2

    @cached_property
    def layout(self) -> Places | None:
        """The distinct values of the covariate. None if there is only one."""
        places = np.unique(self._x[self._counts > 0])
        if len(steps := np.diff(places)) == 0:
            return None
        if self._space.multipliers:
            return Places(places, False)
        is_even = np.mean(np.abs(steps / np.median(steps) - 1) <= _EVEN) > 1 / 2
        is_time = self._number == TIME or follows_time(self._model, self._block)
        return Places(places, is_time or bool(is_even and len(steps) >= _FEWEST_STEPS))

    def fit(self, partials: Partials) -> Trend | None:
        """The trend of the rows' partial residuals. None if there is no `layout`."""
        if not self.layout:
            return None
        block, used = self._block, self._counts > 0
        effects = np.zeros(len(used)) if self._number == TIME else partials.effects(self._number)
        effects, residuals = (
            values[used] / self._factors[used]
            for values in (effects, block.own(partials.residuals))
        )
        spaces = (
            b.term.space for b in self._model.blocks if self._covariates.get(b.group) == self._label
        )
        periods = sorted({space.period for space in spaces if space and space.period})
        trend = fit_trend(
            self.layout,
            self._x[used],
            effects,
            residuals,
            self._counts[used],
            Specified(periods, has_slopes=self._number != TIME and block.term.width > 1),
            partials.least_variance,
            partials.noise.variance,
        )
        return trend.levelled() if self._space.stays_level else trend


def follows_time(model: Model, block: Block) -> bool:
    """Whether a block is a curve in the model's time."""
    time = model.grouping.time
    if not (time and is_curve(block.term) and block.values.shape[1] == 1):
        return False
    return np.array_equal(block.values[:, 0], block.own(time.values))


def trend_numbers(model: Model) -> list[int]:
    """The numbers of the blocks that have a trend, and `TIME` if the time has no curve."""
    numbers = [k for k, block in enumerate(model.blocks) if is_curve(block.term)]
    is_lacking = model.grouping.time and not any(follows_time(model, b) for b in model.blocks)
    return [TIME, *numbers] if is_lacking else numbers
