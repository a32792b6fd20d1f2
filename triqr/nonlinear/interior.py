"""Koenker and Park's method: Meketon's affine-scaling steps on the dual, then a line search."""

import numpy as np
from scipy.optimize import minimize_scalar

from triqr._core.arrays import Floats
from triqr.nonlinear.loss import CheckLoss
from triqr.nonlinear.model import Iterate, NonlinearModel
from triqr.nonlinear.tangent import Tangent

_ETA = 0.97
"""The share of the way to the boundary that a dual step goes."""
_DUAL_STEPS = 2
"""The dual steps taken before each line search."""
_PATIENCE = 5
"""Iterations without gain to allow: the dual may still improve while the parameters rest."""
_LENGTHS = np.append(0.0, 2.0 ** np.arange(-30, 2))
"""The step lengths that the line search tries before it refines the best."""


def interior(
    model: NonlinearModel, start: Iterate, tol: float, max_iter: int
) -> tuple[Tangent, int]:
    """Descend from `start`. Return the last linearization and the number of iterations."""
    tangent, dual, idle = Tangent(model, start), np.zeros(len(model.y)), 0
    for iteration in range(max_iter):
        if tangent.gap <= tol or idle >= _PATIENCE:
            return tangent, iteration
        here = tangent.trial
        for _ in range(_DUAL_STEPS):
            dual, direction = _dual_step(tangent, dual)
        trial = _line_search(model, here, direction)
        idle = idle + 1 if trial.objective >= (1 - tol) * here.objective else 0
        if trial.objective < here.objective:
            tangent = Tangent(model, trial)
        dual = _make_feasible(tangent, dual)
    return tangent, max_iter


def _dual_step(tangent: Tangent, dual: Floats) -> tuple[Floats, Floats]:
    """Improve the scores, which are per unit of weight. Return them and the primal direction."""
    loss, residuals = tangent.model.loss, tangent.trial.residuals
    above, below = loss.tau - dual, dual - (loss.tau - 1)
    room = np.minimum(above, below)
    scaling = loss.weights * room
    direction = _least_squares(scaling[:, None] * tangent.jacobian, scaling * residuals)
    ascent = scaling * room * (residuals - tangent.jacobian @ direction)
    speed = np.nanmax(np.maximum(ascent / above, -ascent / below), initial=0.0)
    return (dual + _ETA * ascent / speed if 0 < speed < np.inf else dual), direction


def _make_feasible(tangent: Tangent, dual: Floats) -> Floats:
    """Project the scores onto the null space of a new Jacobian, and shrink them into their box."""
    loss = tangent.model.loss
    matrix = loss.weights[:, None] * tangent.jacobian
    return _shrunk(loss, dual - matrix @ _least_squares(matrix, dual))


def _shrunk(loss: CheckLoss, dual: Floats) -> Floats:
    extent = max(dual.max() / loss.tau, dual.min() / (loss.tau - 1))
    return dual if extent < 1 else dual / (extent + 1e-6)


def _least_squares(matrix: Floats, target: Floats) -> Floats:
    """The shortest solution once the columns are scaled, so that any rank will do."""
    peaks = np.abs(matrix).max(axis=0)
    peaks[peaks == 0] = 1.0
    return np.linalg.lstsq(matrix / peaks, target, rcond=1e-12)[0] / peaks


def _line_search(model: NonlinearModel, here: Iterate, direction: Floats) -> Iterate:
    """Bracket the best step on a geometric grid, and refine it by Brent's method."""

    def objective(length: float) -> float:
        return model.at(here.params + length * direction).objective

    values = [objective(length) for length in _LENGTHS]
    best = int(np.argmin(values))
    bracket = _LENGTHS[max(best - 1, 0)], _LENGTHS[min(best + 1, len(values) - 1)]
    refined = minimize_scalar(objective, bounds=bracket, options={"xatol": 1e-9 * bracket[1]})
    length = refined.x if refined.fun < values[best] else _LENGTHS[best]
    return model.at(here.params + length * direction)
