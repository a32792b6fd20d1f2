"""Sequential linear programming in a trust region, with second-order steps where it falters."""

from operator import attrgetter

import numpy as np

from triqr.nonlinear.curvature import newton_trials
from triqr.nonlinear.escape_steps import escape_step
from triqr.nonlinear.model import Iterate, NonlinearModel
from triqr.nonlinear.tangent import Tangent

_FIRST_RADIUS = 1.0
"""The trust radius at the start and after an escape, in units of `Tangent.scales`."""
_LEAST_RADIUS = 1e-13
"""The radius at which linear steps are given up, and an escape step is tried."""
_MOST_RADIUS = 4.0
"""The radius beyond which the region never widens."""
_ESCAPE_EVERY = 20
"""The iterations between escape steps that are tried even while the descent progresses.

A long descent may be crawling towards a value, such as zero, that it can only approach.
"""
_POOR = 0.25
"""The region shrinks if a step achieves less than this share of the predicted gain."""
_GOOD = 0.75
"""The region may widen if a step achieves at least this share of the predicted gain."""

_objective = attrgetter("objective")


def trust_region(
    model: NonlinearModel, start: Iterate, tol: float, max_iter: int
) -> tuple[Tangent, int]:
    """Descend from `start`. Return the last linearization and the number of iterations."""
    tangent, radius = Tangent(model, start), _FIRST_RADIUS
    for iteration in range(max_iter):
        if tangent.gap > tol and radius > _LEAST_RADIUS:
            trial, radius = _advance(tangent, radius)
        else:
            trial, radius = escape_step(tangent), _FIRST_RADIUS
            if trial.objective >= (1 - tol) * tangent.trial.objective - tangent.noise:
                return _polished(tangent, tol), iteration
        if trial.objective < tangent.trial.objective:
            tangent = Tangent(model, trial)
        if (iteration + 1) % _ESCAPE_EVERY == 0:
            tangent = Tangent(model, escape_step(tangent))
    return tangent, max_iter


def _advance(tangent: Tangent, radius: float) -> tuple[Iterate, float]:
    """The best point that one linearization leads to, and the next radius."""
    here, step = tangent.trial, tangent.step(radius)
    predicted = tangent.gain(step.change)
    if not predicted > 0:
        return here, radius / 4
    good = here.objective - _GOOD * predicted
    trial = tangent.model.at(here.params + step.change)
    if good < trial.objective < np.inf:
        trial = min(trial, _corrected(tangent, trial, radius), key=_objective)
    if good < trial.objective < np.inf and 0 < tangent.linear.sum() < len(here.params):
        trial = min(trial, _refitted(tangent, trial), key=_objective)
    length = float(np.max(np.abs(step.change) / tangent.scales))
    if trial.objective <= good:
        return trial, min(max(radius, 2 * length), _MOST_RADIUS)
    poor = trial.objective > here.objective - _POOR * predicted
    trial = min([trial, *newton_trials(tangent, step, radius)], key=_objective)
    return trial, length / 4 if poor else radius


def _corrected(tangent: Tangent, trial: Iterate, radius: float) -> Iterate:
    """Solve again with the error that the linearization made at `trial`, to follow a bend."""
    params = tangent.trial.params
    residuals = trial.residuals + tangent.jacobian @ (trial.params - params)
    return tangent.model.at(params + tangent.step(radius, residuals).change)


def _refitted(tangent: Tangent, trial: Iterate) -> Iterate:
    """Fit the linear parameters anew at `trial`, to stay in valleys like that of a exp(b x)."""
    radii = np.where(tangent.linear, _MOST_RADIUS, _LEAST_RADIUS)
    return tangent.model.at(trial.params + Tangent(tangent.model, trial).step(radii).change)


def _polished(tangent: Tangent, tol: float) -> Tangent:
    """Take a last step that the tolerance would spare, to land on a vertex to rounding."""
    trial = tangent.model.at(tangent.trial.params + tangent.nearby.change)
    if trial.objective >= tangent.trial.objective:
        return tangent
    polished = Tangent(tangent.model, trial)
    return polished if polished.gap <= tol else tangent
