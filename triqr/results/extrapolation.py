"""Notice predictions so far beyond the data that they say nothing."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from triqr._core.arrays import Flags, Floats, densify
from triqr.model.model import Block, Input, Model

_FAR = 0.05
"""Of a covariate's range. Held-out rows often lie a little outside it."""
_CAUTION = 5.0
"""The factor by which a rough guess at the band's width may fall short."""


def is_worth_a_band(model: Model, freedom: Callable[[], float], inputs: Sequence[Input]) -> Flags:
    """The rows whose band could be as wide as the responses' range. Bands cost a fit or more.

    A line goes on from a stretch of about 1 / edf of the range, which holds that share of the rows.
    """
    distances = np.zeros(inputs[0].values.shape[0])
    for block, item in zip(model.blocks, inputs, strict=True):
        if block.term.extrapolates and not block.term.is_random and min(item.values.shape):
            rows = slice(None) if item.rows is None else item.rows
            own = _beyond(block, item.values)
            if own.max() > _FAR and block is not model.blocks[0]:
                own *= ~block.term.evaluate(item.values)[1]  # A period has no outside.
            distances[rows] = np.maximum(distances[rows], own)
    if not (is_far := distances > _FAR).any():  # A mesh's degrees of freedom cost a factor.
        return is_far
    edf = freedom()
    widths = (1 + distances * edf) * np.sqrt(edf / model.size)
    return is_far & (_CAUTION * widths > 1)


def _beyond(block: Block, values: Floats) -> Floats:
    """How far each row is outside the box round the data, in its sides."""
    low, high = block.box
    if sparse.issparse(values):  # Only what differs from zero is looked at.
        entries = sparse.coo_array(values)
        excess = np.maximum(low[entries.col] - entries.data, entries.data - high[entries.col])
        entries.data = excess / np.where(high > low, high - low, np.inf)[entries.col]
        return densify(entries.max(axis=1)).ravel()
    excess = np.maximum(low - values, values - high) / np.where(high > low, high - low, np.inf)
    return excess.max(axis=1)
