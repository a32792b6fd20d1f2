"""Conjugate gradients that repair what the normal equations lose by squaring the design."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from triqr._core.arrays import Floats
from triqr.linalg.design import Design
from triqr.linalg.normal import Normal

_MOST_STEPS = 25
"""The limit on conjugate gradient steps in one repair."""
_PATIENCE = 5
"""A repair ends after this many steps in a row that each cut the error by less than a tenth."""


class Repair(NamedTuple):
    """The best d that `refine` found, with ``q X d``, the error left and the steps it took."""

    change: Floats | float
    image: Floats | float
    error: float
    steps: int


def refine(
    design: Design, normal: Normal, q: Floats, error: Floats, prices: Floats, enough: float
) -> Repair | None:
    """Solve ``X' diag(q) X d = error`` on the unsquared operator, preconditioned by the factor.

    Stops once the remaining error, priced per column, is at most `enough`. None if it
    already is.
    """
    least, failures = float(np.abs(error) @ prices), 0
    if least <= enough:
        return None
    best = Repair(0.0, 0.0, least, 0)
    steps = islice(conjugate_gradients(design, normal, q, error), _MOST_STEPS)
    for count, (change, image, left, _) in enumerate(steps, 1):
        size = float(np.abs(left) @ prices)
        failures = 0 if size < 0.9 * least else failures + 1
        if size < least:
            best, least = Repair(change, image, size, count), size
        if least <= enough or failures == _PATIENCE:
            break
    return best


def conjugate_gradients(
    design: Design, normal: Normal, q: Floats, error: Floats
) -> Iterator[tuple[Floats, Floats, Floats, float]]:
    """After each step: d, ``q X d``, the error that is left, and that step's share of the gain."""
    change: Any = 0.0
    image, search, previous, total = change, change, np.inf, 0.0
    while True:
        preconditioned = normal.solve(error)
        energy = float(error @ preconditioned)
        search = preconditioned + energy / previous * search
        moved = design.dot(search)
        weighted = q * moved
        curvature = float(moved @ weighted)
        if not (energy > 0 and curvature > 0):
            return
        length, previous = energy / curvature, energy
        error, total = error - length * design.tdot(weighted), total + length * energy
        # The rows may be many, so the new image takes the room of `weighted`.
        weighted *= length
        change, image = change + length * search, np.add(weighted, image, out=weighted)
        del moved
        yield change, image, error, length * energy / total


def least_squares(design: Design, normal: Normal, q: Floats, y: Floats, passes: int) -> Floats:
    """Weighted least squares, given the factor for q. Each pass after the first refines it."""
    coef = normal.solve(design.tdot(q * y))
    for _ in range(passes - 1):
        coef = coef + normal.solve(design.tdot(q * (y - design.dot(coef))))
    return coef
