"""Move along a flat ridge or a plateau, in search of an edge where the objective falls.

Every point of a ridge passes the test of a local minimum, and rounding decides at which of them a
descent arrives. So the search follows lines over the level ground until they meet a wall, where the
objective rises, and then follows each new wall to the next.
"""

import numpy as np
from scipy.linalg import null_space

from triqr._core.arrays import Floats
from triqr.nonlinear.curvature import Manifold
from triqr.nonlinear.model import Iterate
from triqr.nonlinear.tangent import NEARBY, Tangent

_MOST_WALLS = 20
"""The most walls to follow. Each line takes about twenty evaluations of the model."""
_GROWTH = 4.0
"""The factor between successive distances at which a line is probed."""
_PROBES = 13
"""The most distances at which a line is probed.

They reach from `NEARBY` to 17,000 times the parameters' scales, which are small near an edge.
"""
_BISECTIONS = 10
"""The bisections that locate an edge, to a thousandth of its distance."""
_MARGIN = 0.003
"""A point is placed clearly before or beyond an edge by this share of the edge's distance."""
_PARALLEL = 1e-9
"""Two walls are one if the cosine of their angle is this near to 1."""


def lower_ground(tangent: Tangent, tol: float) -> Iterate | None:
    """A better point at an edge of the level ground where a descent has ended, if one is found."""
    model, start = tangent.model, tangent.trial
    if start.objective <= tangent.noise:
        return None
    slack = tol * start.objective + tangent.noise
    axes = Manifold(tangent, tangent.nearby).directions.T
    normals: list[Floats] = []
    stops = [(start.params, axes)]
    for origin, directions in stops:  # The list grows by a stop beside each new wall.
        for way in (*directions, *-directions):
            distance, last = _edge(tangent, origin, way, slack)
            if last.objective < start.objective - slack:
                return last
            if distance == np.inf or len(normals) == _MOST_WALLS:
                continue
            beyond = model.at(origin + max((1 + _MARGIN) * distance, NEARBY) * way)
            normal = axes @ Tangent(model, beyond).gradient
            normal /= np.linalg.norm(normal)
            if np.isfinite(normal).all() and all(normal @ n < 1 - _PARALLEL for n in normals):
                normals.append(normal)
                along_wall = null_space(normal[None]).T @ axes
                stops.append((origin + (1 - _MARGIN) * distance * way, along_wall))
    return None


def _edge(tangent: Tangent, origin: Floats, way: Floats, slack: float) -> tuple[float, Iterate]:
    """The distance for which the objective is level along a ray, and the last point tried.

    The distance is infinite if no edge is found. The search stops at once at a lower point.
    """
    level, near, far = tangent.trial.objective, 0.0, np.inf
    distance, bisections = NEARBY, 0
    while distance < NEARBY * _GROWTH**_PROBES and bisections < _BISECTIONS:
        trial = tangent.model.at(origin + distance * way)
        if trial.objective < level - slack:
            return distance, trial
        if trial.objective <= level + slack:
            near = distance
        elif not near:
            return 0.0, trial
        else:
            far = distance
        bisections += far < np.inf
        distance = (near + far) / 2 if far < np.inf else _GROWTH * near
    return near if far < np.inf else np.inf, trial
