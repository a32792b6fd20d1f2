"""Keep a refined surface from overshooting between its rows."""

import numpy as np

from triqr._core.arrays import Floats
from triqr.engine.working import WorkingModel

_INNER = 0.35
"""A node's room to overshoot is measured from this quantile of the fit at the rows round it, or
from 1 minus this on the upper side."""
_ROOM = 2.0
"""A node may pass the most extreme of the rows round it by this multiple of the distance from the
`_INNER` quantile to the second most extreme. That leaves room on a slope or a peak, and none on a
plateau beside a cliff."""


def without_overshoot(working: WorkingModel, coef: Floats) -> Floats:
    """The coefficients, with each node of a refined surface held near the fit at the rows round it.

    A smooth interpolant rings beside a cliff. This is a limiter, as in monotone interpolation. The
    most extreme row does not count towards the room, since it may itself be an overshoot.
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
