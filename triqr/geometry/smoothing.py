"""Move interior vertices until the triangles are nearly equilateral."""

import numpy as np

from triqr._core.arrays import Floats, Indices
from triqr.geometry.delaunay import constrained_delaunay
from triqr.geometry.points import cross, hilbert_order
from triqr.geometry.rings import Rings, planar_graph
from triqr.geometry.sizing import Spacing

_MOVES_PER_ROUND = 3
"""The times that the vertices move before they are triangulated again."""


def smooth(rings: Rings, sites: Floats, spacing: Spacing, rounds: int) -> Floats:
    """Return the interior sites, of shape (m, 2), relaxed within the fixed boundary.

    This is the optimal Delaunay triangulation iteration: each site goes to the weighted mean of
    the circumcentres of its triangles. A site that strays outside the region stays there.
    """
    boundary, segments = planar_graph(rings, np.empty((0, 2)))
    fixed = len(boundary)
    for _ in range(rounds if len(sites) else 0):
        sites = sites[np.unique(sites @ [1, 1j], return_index=True)[1]]
        vertices = np.concatenate([boundary, sites[hilbert_order(sites)]])
        triangles = constrained_delaunay(vertices, segments).astype(np.intp)
        density = (spacing(vertices)[triangles] @ np.ones(3)) ** -2.0
        for _ in range(_MOVES_PER_ROUND):
            vertices[fixed:] = _targets(vertices, triangles, density, fixed)[fixed:]
        sites = vertices[fixed:]
    return sites


def _targets(vertices: Floats, triangles: Indices, density: Floats, fixed: int) -> Floats:
    """Average the triangles' centres around each vertex, weighted by their mass.

    At the boundary centroids stand in for circumcentres, which may lie outside.
    """
    a, b, c = (vertices.take(corner, axis=0) for corner in triangles.T)
    u, v = b - a, c - a
    area = cross(u, v)
    normal = v * (u**2 @ np.ones(2))[:, None] - u * (v**2 @ np.ones(2))[:, None]
    moment = normal[:, ::-1] * [0.5, -0.5]
    at_boundary = (triangles < fixed).any(axis=1)
    moment[at_boundary] = (area[:, None] * (u + v) / 3)[at_boundary]
    moment += area[:, None] * a
    mass, x, y = (
        np.bincount(triangles.ravel(), np.repeat(density * column, 3), len(vertices))
        for column in (area, *moment.T)
    )
    meshed = mass[:, None] > 0
    return np.divide(np.column_stack([x, y]), mass[:, None], out=vertices.copy(), where=meshed)
