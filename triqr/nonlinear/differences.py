"""Derivatives by finite differences, with a step found for each parameter."""

from typing import NamedTuple

import numpy as np

from triqr._core.arrays import EPS, Floats
from triqr.nonlinear.model import Iterate, NonlinearModel

_RELATIVE_STEP = EPS ** (1 / 3)
"""The first step, relative to the parameter: the usual choice for central differences."""
_ACCURATE = 1e-9
"""The search for a step ends once the derivative's relative error is this small."""
_USABLE = 1e-2
"""If no step brings the relative error below this, the first estimate is used."""
_MOST_TRIES = 8
"""The most steps to try for one parameter."""
_LARGEST_FACTOR = 1e4
"""The most by which the step grows or shrinks between two tries."""


class _Derivative(NamedTuple):
    """A derivative, with its relative errors from rounding and from curvature."""

    column: Floats
    rounding: float
    truncation: float

    @property
    def error(self) -> float:
        return self.rounding + self.truncation

    def step_factor(self) -> float:
        """The change of step that balances the two errors."""
        balance = np.cbrt(self.rounding / max(self.truncation, EPS**2))
        return float(np.clip(balance, 1 / _LARGEST_FACTOR, _LARGEST_FACTOR))


def jacobian(model: NonlinearModel, trial: Iterate) -> Floats:
    """The user's Jacobian, with differences for each column that is missing or not finite."""
    matrix = model.given_jacobian(trial.params)
    for index in np.flatnonzero(~np.isfinite(matrix).all(axis=0)):
        matrix[:, index] = _derivative(model, trial, int(index))
    return matrix


def _derivative(model: NonlinearModel, trial: Iterate, index: int) -> Floats:
    """One column of the Jacobian; NaN if the model is undefined on both sides."""
    step = _RELATIVE_STEP * (abs(trial.params[index]) or 1.0)
    estimates = []
    for _ in range(_MOST_TRIES):
        estimate = _estimate(model, trial, index, step)
        if estimate is None:
            step /= _LARGEST_FACTOR
            continue
        estimates.append(estimate)
        factor = estimate.step_factor()
        if estimate.error <= _ACCURATE or 0.5 < factor < 2:
            break
        step *= factor
    if not estimates:
        return np.full(len(model.y), np.nan)
    best = min(estimates, key=lambda estimate: estimate.error)
    return (best if best.error <= _USABLE else estimates[0]).column


def _estimate(model: NonlinearModel, trial: Iterate, index: int, step: float) -> _Derivative | None:
    """The slope of the parabola through three points, central if the model and bounds allow."""
    slopes: dict[float, Floats] = {}
    for multiple in (1, -1, 2, -2):
        near = model.moved(trial, index, multiple * step)
        offset = near.params[index] - trial.params[index]
        if abs(offset) >= step / 2 and np.isfinite(near.objective):
            slopes[offset] = (near.fitted - trial.fitted) / offset
        if len(slopes) == 2:
            break
    else:
        return None
    (first, first_slope), (second, second_slope) = slopes.items()
    bend = (first_slope - second_slope) / (first - second)
    column = first_slope - first * bend
    change, curvature = model.size(column * step), model.size(bend * step * step)
    if not np.isfinite(change + curvature):
        return None
    noise = model.rounding(trial)
    if change + curvature <= noise:
        return _Derivative(column, np.inf, 0.0)
    change = max(change, EPS * curvature)
    return _Derivative(column, noise / change, (curvature / change) ** 2)


def hessian(model: NonlinearModel, trial: Iterate, scores: Floats, steps: Floats) -> Floats:
    """Second differences of ``scores @ fitted`` along the columns of `steps`.

    An entry is NaN if it needs a point outside the bounds or the model's domain.
    """

    def bend(step: Floats) -> float:
        ahead, behind = trial.params + step, trial.params - step
        if np.any(np.minimum(ahead, behind) < model.lower):
            return np.nan
        if np.any(np.maximum(ahead, behind) > model.upper):
            return np.nan
        return float(scores @ (model.at(ahead).fitted + model.at(behind).fitted - 2 * trial.fitted))

    matrix = np.diag([bend(step) for step in steps.T])
    for i, j in zip(*np.triu_indices(len(matrix), 1), strict=True):
        both = bend(steps[:, i] + steps[:, j])
        matrix[i, j] = matrix[j, i] = (both - matrix[i, i] - matrix[j, j]) / 2
    return matrix
