"""Long steps that can leave a plateau or a saddle, where the linearization sees no way down."""

from collections.abc import Iterator

import numpy as np

from triqr._core.arrays import Floats
from triqr.nonlinear.model import Iterate
from triqr.nonlinear.tangent import Tangent

_FACTORS = (-1.0, 0.0, 0.01, 0.1, 0.5, 2.0, 10.0, 100.0)
"""The factors by which the parameters are multiplied, together and each alone."""
_LENGTHS = np.outer([1, -1], 2.0 ** np.arange(-6, 7)).ravel()
"""The signed distances to try along a flat direction, relative to the parameters' sizes."""
_FLAT = 1e-4
"""A singular value this small, relative to the largest, marks a direction as flat."""


def escape_step(tangent: Tangent) -> Iterate:
    """The best of the current point, its multiples, and points in its flat directions."""
    points = [tangent.trial.params, *_multiples(tangent.trial.params), *_flat_points(tangent)]
    return min(map(tangent.model.at, points), key=lambda trial: trial.objective)


def _multiples(params: Floats) -> Iterator[Floats]:
    """Multiply all parameters, and then each alone."""
    for factor in _FACTORS:
        yield factor * params
        for chosen in np.eye(len(params), dtype=bool):
            yield np.where(chosen, factor * params, params)


def _flat_points(tangent: Tangent) -> Iterator[Floats]:
    """Move both ways along each direction that the Jacobian nearly annuls, and along their sums."""
    params = tangent.trial.params
    sizes = np.maximum(tangent.scales, np.abs(params))
    matrix = tangent.model.loss.weights[:, None] * tangent.jacobian * sizes
    matrix /= np.abs(matrix).max() or 1.0
    squares, vectors = np.linalg.eigh(matrix.T @ matrix)
    flat = list(vectors.T[squares <= _FLAT**2 * squares.max()])
    mixed = [sum(flat[1:]) + sign * flat[0] for sign in (1, -1)] if len(flat) > 1 else []
    for direction in flat + mixed:
        yield from params + np.outer(_LENGTHS, direction * sizes)
