"""Finish a descent that ends where no one linearization describes the model, as at a kink.

The objective's tangent planes from around the point do: their maximum is minimized in a box, and
each step that fails adds the plane that it overlooked (a trust-region bundle method).
"""

from typing import NamedTuple

import numpy as np

from triqr._core.arrays import EPS, Floats
from triqr.linalg.design import Design
from triqr.nonlinear.model import Iterate
from triqr.nonlinear.tangent import NEARBY, Tangent, solve_in_box
from triqr.solver.problem import Problem

_ASIDE = 3e-5
"""The distance from the point at which the first planes are taken, in parameters' scales.

It exceeds the steps of finite differences, yet its square is within the tolerance.
"""
_PLANES_PER_PARAMETER = 60
"""A descent adds at most this many planes per parameter.

Kinked curves of three to six parameters took under half as many.
"""


class _Plane(NamedTuple):
    """The objective's gradient at a trial."""

    trial: Iterate
    gradient: Floats

    def shortfall(self, trial: Iterate) -> float:
        """How far the plane misses the objective at `trial`, whether below or above it."""
        rise = float(self.gradient @ (trial.params - self.trial.params))
        return abs(trial.objective - self.trial.objective - rise)


def settle(tangent: Tangent, tol: float) -> Tangent:
    """A better point, or the same one with the gap that the planes around it leave.

    Planes from all sides would also balance on a ridge, so each side is given its own start.
    """
    here, gaps = tangent.trial, []
    if here.objective <= tangent.noise:
        return tangent
    # Unequal shares keep a side off the kinks where two parameters are equal or opposite.
    slant = 0.1 * np.cos(np.arange(len(here.params)))
    axes = (np.eye(len(slant)) + slant) * _ASIDE * tangent.scales
    if tangent.gap <= tol and not any(_crosses_kink(tangent, axis) for axis in axes):
        return tangent
    for offset in (*axes, *-axes):
        best, gap = _descend(tangent, tangent.model.at(here.params + offset), tol)
        if best.objective < (1 - tol) * here.objective - tangent.noise:
            return Tangent(tangent.model, best)
        gaps.append(gap)
        if gap > tol and tangent.gap > tol:
            break
    tangent.gap = min(tangent.gap, max(gaps))
    return tangent


def _crosses_kink(tangent: Tangent, offset: Floats) -> bool:
    """Whether the model has a kink within two `offset`s of the point.

    Over so short a distance, a smooth model's fourth difference is no more than rounding.
    """
    model, params = tangent.model, tangent.trial.params
    values = [model.at(params + multiple * offset).fitted for multiple in range(-2, 3)]
    return model.size(np.diff(values, 4, axis=0)[0]) > 2**4 * tangent.noise


def _descend(tangent: Tangent, side: Iterate, tol: float) -> tuple[Iterate, float]:
    """The best point found from a first plane at `side`, and its gap; infinite if unknown."""
    best, radius, planes = tangent.trial, NEARBY, [_plane(tangent, side)]
    for _ in range(_PLANES_PER_PARAMETER * len(best.params)):
        if not np.isfinite(planes[-1].gradient).all():
            break
        reach = 2 * radius * tangent.scales
        planes = [p for p in planes if np.all(np.abs(p.trial.params - best.params) <= reach)]
        planes = planes or [_plane(tangent, best)]
        change, gain = _step(tangent, planes, best, radius)
        if gain <= tol * best.objective + tangent.noise:
            if radius == NEARBY:
                return best, max(gain - tangent.noise, 0.0) / (best.objective or 1.0)
            radius = NEARBY
            continue
        # Retreat until the objective falls, or a plane shows why it does not.
        for share in 0.25 ** np.arange(-np.log2(EPS) / 2):
            plane = _plane(tangent, tangent.model.at(best.params + share * change))
            fall = best.objective - plane.trial.objective
            if (
                fall > share * gain / 4
                or plane.shortfall(best) - plane.gradient @ change < gain / 2
            ):
                break
        else:
            break
        planes.append(plane)
        radius = min(2 * radius, 1.0) if fall > gain / 2 else max(share * radius, NEARBY)
        best = plane.trial if fall > 0 else best
    return best, np.inf


def _plane(tangent: Tangent, trial: Iterate) -> _Plane:
    return _Plane(trial, Tangent(tangent.model, trial).gradient)


def _step(
    tangent: Tangent, planes: list[_Plane], at: Iterate, radius: float
) -> tuple[Floats, float]:
    """The change that minimizes the highest plane within a radius, and a bound on its gain."""
    widths, model = radius * tangent.scales, tangent.model
    slopes = np.array([plane.gradient for plane in planes]) * widths
    unit = np.abs(slopes).sum(axis=1).max() or 1.0
    shortfalls = np.array([plane.shortfall(at) for plane in planes]) / unit
    # The last unknown is the height, which stays above the planes and is drawn down towards -2.
    height = Design(np.eye(len(widths) + 1)[-1:])
    problem = Problem(height, np.array([-2.0]), -np.ones(1), np.ones(1)).subject_to(
        np.column_stack([-slopes / unit, np.ones(len(planes))]), -shortfalls
    )
    least = np.maximum(np.append((model.lower - at.params) / widths, -1), -1)
    most = np.minimum(np.append((model.upper - at.params) / widths, 1), 1)
    solution = solve_in_box(problem, least, most)
    return solution.coef[:-1] * widths, unit * (2 - solution.objective * (1 - solution.gap))
