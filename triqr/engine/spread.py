"""How the spread of a new row about the fit grows with its distance from the data."""

from itertools import product
from typing import NamedTuple

import numpy as np

from triqr._core.arrays import EPS, Floats, Indices
from triqr.engine.scale import winsorized
from triqr.engine.working import TINY, WorkingModel
from triqr.model.model import Model
from triqr.terms.adaptive_mesh import Isolation

_NUGGETS, _POWERS = (0.02, 0.1, 0.25, 0.5, 0.75), (0.5, 1.0, 1.5)
"""The share of the variance that is there at no distance, and how the rest grows: as the error of
interpolating a rough field, a thin plate, or a smooth field."""
_EVIDENCE = 3.0
"""The log-likelihood that those two numbers must gain, which chance gives one time in twenty."""
_NEARBY, _GROSS = 0.7, 6.0
"""A residual that is the second times this quantile of its neighbours' gets half its weight. Beside
a cliff or a peak, a third of the neighbours have large ones too."""
_LEAST_TRUST = 1e-3
"""Keeps a part of a domain determined, whatever its rows."""
_SHARPER = 1.2
"""Interpolation between nodes flattens the growth. This power restores it in simulations."""
_FURTHEST = 2.0
"""The growth is followed to this many times the distance of the most isolated row."""


class Widening(NamedTuple):
    """The factor on the local scale at each row, had it been left out, and at a term's nodes."""

    block: int
    rows: Floats
    nodes: Floats
    nearest: Indices
    """The row that is nearest to each node."""


def fit_widening(
    model: Model, k: int, isolation: Isolation, sizes: Floats, counts: Floats
) -> Widening:
    """Fit that growth by maximum likelihood, to leave-one-out residuals over their scale."""
    sizes, counts = model.blocks[k].own(winsorized(sizes, counts)), model.blocks[k].own(counts)
    usual = np.median(isolation.rows)

    def factors(distances: Floats, nugget: float, power: float) -> Floats:
        ratios = np.minimum(distances, _FURTHEST * isolation.rows.max()) / usual
        return np.sqrt(nugget + (1 - nugget) * ratios ** (2 * power))

    def cost(shape: tuple[float, float]) -> float:
        own = factors(isolation.rows, *shape)
        misfit = counts.sum() * np.log(counts @ (sizes / own) + TINY) + counts @ np.log(own)
        return float(misfit + _EVIDENCE * (shape[0] < 1))

    best = min([(1.0, 1.0), *product(_NUGGETS, _POWERS)], key=cost)
    rows = np.ones(len(model.y))
    rows[model.blocks[k].own(np.arange(len(rows)))] = factors(isolation.rows, *best)
    return Widening(k, rows, factors(isolation.nodes, *best) ** _SHARPER, isolation.nearest[:, 0])


def widened(
    working: WorkingModel, coef: Floats, scales: Floats, widenings: list[Widening]
) -> Floats:
    """Turn the coefficients of the rows' local `scales` into those of a new row's spread."""
    if not widenings or working.transform is not None:
        return coef
    columns = working.columns
    parts, effects = columns.expand(coef, 0.0, centred=False), working.effects(coef)
    for k, _, factors, nearest in widenings:
        others = effects.sum(axis=0) - effects[k]
        parts[k] = scales[nearest] * factors - others[nearest]
    return columns.contract(parts, 0.0)


def trust(model: Model, working: WorkingModel, held_out: Floats) -> Floats | float:
    """Next to nothing for a row whose residual dwarfs its neighbours', and 1 for the others.

    The check loss bounds a gross error's pull. But a surface that may all but interpolate is soft
    enough to yield to that pull, and would take the dent for a sign that it is rough.
    """
    if not working.isolations:
        return 1.0
    sizes, ratios = np.abs(held_out), np.zeros(len(held_out))
    for k, isolation in working.isolations.items():
        rows = model.blocks[k].own(np.arange(len(sizes)))
        nearby = np.quantile(sizes[isolation.neighbours], _NEARBY, axis=1)
        ratios[rows] = sizes[rows] / (np.maximum(nearby, np.median(sizes)) + EPS)
    return np.maximum(1 / (1 + (ratios / _GROSS) ** 4), _LEAST_TRUST)
