"""What a refined surface does between its rows: its spread grows, and it must not overshoot."""

from itertools import product
from typing import NamedTuple

import numpy as np

from triqr._core.arrays import Floats
from triqr.engine.meshes.neighbourhoods import RefinedBlock
from triqr.engine.scale import winsorized
from triqr.engine.working import TINY, WorkingModel

_NUGGETS = 0.02, 0.1, 0.25, 0.5, 0.75
"""The shares of the variance that may be there at no distance."""
_POWERS = 0.5, 1.0, 1.5
"""The rest grows as the error of interpolating a rough field, a thin plate, or a smooth field."""
_EVIDENCE = 3.0
"""The log-likelihood that those two numbers must gain, which chance gives one time in twenty."""
_SHARPER = 1.2
"""Interpolation between nodes flattens the growth. This power restores it in simulations."""
_FURTHEST = 2.0
"""The growth is followed to this many times the distance of the most isolated row."""
_INNER = 0.35
"""The quantile of the fit at the rows round a node from which the room for the node is measured."""
_ROOM = 2.0
"""A node may pass the extreme of those rows by this many times the runner-up's lead over that
quantile. A slope or a peak leaves so much room, and a plateau beside a cliff none."""


class Widening(NamedTuple):
    """The factor on the local scale at each row, had it been left out, and at the blocks' nodes."""

    rows: Floats
    nodes: dict[int, Floats]


def fit_widening(working: WorkingModel, sizes: Floats, counts: Floats) -> Widening:
    """How the `sizes` of the leave-one-out residuals, over their scale, grow with isolation."""
    if not (working.settings.widening and working.neighbourhoods):
        return Widening(np.ones(working.count), {})
    rows, nodes, sizes = np.ones(working.count), {}, winsorized(sizes, counts)
    for k, block in working.neighbourhoods.blocks.items():
        at_rows, at_nodes = _most_likely(block, sizes[block.rows], counts[block.rows])
        rows[block.rows], nodes[k] = rows[block.rows] * at_rows, at_nodes**_SHARPER
    return Widening(rows, nodes)


def _most_likely(block: RefinedBlock, sizes: Floats, counts: Floats) -> tuple[Floats, Floats]:
    isolation, usual = block.isolation, np.median(block.isolation.rows)

    def factors(distances: Floats, nugget: float, power: float) -> Floats:
        ratios = np.minimum(distances, _FURTHEST * isolation.rows.max()) / usual
        return np.sqrt(nugget + (1 - nugget) * ratios ** (2 * power))

    def cost(shape: tuple[float, float]) -> float:
        own = factors(isolation.rows, *shape)
        misfit = counts.sum() * np.log(counts @ (sizes / own) + TINY) + counts @ np.log(own)
        return float(misfit + _EVIDENCE * (shape[0] < 1))

    best = min([(1.0, 1.0), *product(_NUGGETS, _POWERS)], key=cost)
    return factors(isolation.rows, *best), factors(isolation.nodes, *best)


def widened(working: WorkingModel, coef: Floats, scales: Floats, widening: Widening) -> Floats:
    """Turn the coefficients of the rows' local `scales` into those of a new row's spread."""
    if not (widening.nodes and working.neighbourhoods):
        return coef
    parts, effects = working.by_block(coef), working.effects(coef)
    for k, block in working.neighbourhoods.blocks.items():
        nearest = block.rows[block.isolation.nearest[:, 0]]
        lacking = scales[nearest] * widening.nodes[k] - (effects.sum(axis=0) - effects[k])[nearest]
        # Least squares, for a surface that is multiplied by a number which may change its sign.
        multipliers = block.mesh.multipliers(block.values)
        mean, square = multipliers.mean(), np.mean(multipliers**2)
        parts[k] = parts[k] + mean / square * (lacking - mean * parts[k])
    return working.from_blocks(parts)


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
