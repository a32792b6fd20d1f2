"""Keep a refined surface from overshooting between its rows."""

import numpy as np

from triqr._core.arrays import Floats
from triqr.engine.working import WorkingModel

_INNER = 0.35
"""The quantile of the fit at the rows round a node from which the room for the node is measured."""
_ROOM = 2.0
"""A node may pass the extreme of those rows by this many times the runner-up's lead over that
quantile. A slope or a peak leaves so much room, and a plateau beside a cliff none."""


def without_overshoot(working: WorkingModel, coef: Floats) -> Floats:
    """The coefficients, with each node of a refined surface held near the fit at the rows round it.

    A smooth interpolant rings beside a cliff. This is a limiter, as in monotone interpolation. The
    extreme row's own lead makes no room, since it may itself be an overshoot.
    """
    if not (working.settings.limiter and working.neighbourhoods):
        return coef
    parts = working.by_block(coef)
    for k, block in working.neighbourhoods.blocks.items():
        isolation = block.isolation
        around = np.sort((block.basis @ parts[k])[isolation.nearest]).T
        low, high = np.quantile(around, [_INNER, 1 - _INNER], axis=0)
        room = _ROOM * np.maximum(isolation.nodes / np.median(isolation.rows), 1.0)
        below, above = (np.maximum(lead, 0.0) for lead in (low - around[1], around[-2] - high))
        parts[k] = parts[k].clip(around[0] - room * below, around[-1] + room * above)
    return working.from_blocks(parts)
