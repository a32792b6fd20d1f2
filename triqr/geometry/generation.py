"""Meshes for a set of observations."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from triqr.geometry.delaunay import delaunay
from triqr.geometry.mesh import Mesh
from triqr.geometry.points import Indices, as_points, distinct_points, require_plane


def data_mesh(
    points: ArrayLike, extra: ArrayLike | None = None, domain: Any = None
) -> tuple[Mesh, Indices]:
    """Return the Delaunay triangulation of the distinct points, and each point's vertex."""
    sites = observed = as_points(points)
    require_plane(observed)
    if extra is not None:
        sites = np.concatenate([observed, as_points(extra, "extra vertices")])
    vertices, index = distinct_points(sites)
    return Mesh(vertices, delaunay(vertices)), index[: len(observed)]
