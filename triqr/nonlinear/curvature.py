"""Newton's step for a minimum that interpolates fewer points than it has parameters.

Such a minimum is no vertex, so linear programs only zigzag towards it. They do tell which rows it
interpolates, and the objective is smooth on the surface where those residuals vanish.
"""

from collections.abc import Iterator

import numpy as np

from triqr._core.arrays import Floats
from triqr.nonlinear.differences import hessian
from triqr.nonlinear.model import Iterate
from triqr.nonlinear.tangent import Step, Tangent

_INSIDE = 1e-5
"""A row counts as interpolated if its score is this share of its weight inside its bounds."""
_RANK_TOLERANCE = 1e-9
"""A singular value below this share of the largest counts as zero."""
_DIFFERENCE = 1e-3
"""The step for second differences, in units of the parameters' scales."""
_REACHES = (1.0, 8.0, 64.0, 512.0)
"""The lengths to try, as multiples of the trust radius."""
_PROJECTIONS = 3
"""The most Newton steps that bring a point back to the surface."""


class Manifold:
    """The surface of parameters on which the rows that a step interpolates keep zero residuals.

    Parameters that the step takes to a bound are held there. The columns of `directions` span the
    surface's tangent space.
    """

    def __init__(self, tangent: Tangent, step: Step) -> None:
        self._model = model = tangent.model
        loss, params = model.loss, tangent.trial.params
        margin = np.minimum(step.dual - loss.lower, loss.upper - step.dual)
        self._rows = margin > _INSIDE * loss.weights
        held = (step.change <= model.lower - params) | (step.change >= model.upper - params)
        axes = np.diag(tangent.scales)[:, ~held]
        matrix = tangent.jacobian[self._rows] @ axes
        left, values, right = np.linalg.svd(matrix, full_matrices=len(matrix) < len(axes))
        rank = np.count_nonzero(values > _RANK_TOLERANCE * values.max(initial=0.0))
        self._inverse = axes @ (right[:rank].T / values[:rank]) @ left[:, :rank].T
        self.directions = axes @ right[rank:].T
        self.origin = params + np.where(held, step.change, 0.0)

    def project(self, params: Floats) -> Iterate:
        """Move towards the surface for as long as that lowers the objective."""
        best = self._model.at(params)
        for _ in range(_PROJECTIONS):
            if not np.isfinite(best.objective):
                break
            trial = self._model.at(best.params + self._inverse @ best.residuals[self._rows])
            if trial.objective >= best.objective:
                break
            best = trial
        return best


def newton_trials(tangent: Tangent, step: Step, radius: float) -> Iterator[Iterate]:
    """Points along the surface that `step` reveals; none if it ends at a vertex."""
    surface = Manifold(tangent, step)
    if not surface.directions.size:
        return
    differences = hessian(tangent.model, tangent.trial, step.dual, _DIFFERENCE * surface.directions)
    if not np.isfinite(differences).all():
        return
    curvatures, rotation = np.linalg.eigh(-differences / _DIFFERENCE**2)
    directions = surface.directions @ rotation
    pull = step.dual @ tangent.jacobian @ directions
    for reach in _REACHES:
        damped = np.maximum(curvatures, np.abs(pull) / (reach * radius))
        lengths = np.divide(pull, damped, out=np.zeros_like(pull), where=damped > 0)
        yield surface.project(surface.origin + directions @ lengths)
        if np.array_equal(damped, curvatures):
            return
