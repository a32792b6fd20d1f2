"""Meshes for a set of observations.

The modules that need shapely are imported on demand, so a plain data mesh starts quickly.
"""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from triqr._core.arrays import Floats, Indices
from triqr.geometry.delaunay import delaunay
from triqr.geometry.domain import as_domain, covers
from triqr.geometry.location import interpolation
from triqr.geometry.mesh import Mesh
from triqr.geometry.points import as_points, distinct_points, require_plane


def data_mesh(
    points: ArrayLike, extra: ArrayLike | None = None, domain: Any = None
) -> tuple[Mesh, Indices]:
    """Return the Delaunay triangulation of the distinct points.

    Points within about 1e-6 of the extent of each other share a vertex. The mesh does not
    depend on the order of the rows, and its vertices follow a Hilbert curve.

    Parameters
    ----------
    points : array_like of shape (n, 2)
    extra : array_like of shape (m, 2), optional
        Further vertices. Those outside the domain are ignored.
    domain : optional
        Anything that `as_domain` accepts. The mesh then fills it, with its corners as vertices;
        a detailed boundary is first simplified outwards, to the spacing of the points.

    Returns
    -------
    mesh : Mesh
    vertex_of_point : ndarray of int, shape (n,)
    """
    observed = as_points(points)
    require_plane(observed)
    added = np.empty((0, 2)) if extra is None else as_points(extra, "extra vertices")
    if domain is None:
        vertices, index = distinct_points(np.concatenate([observed, added]))
        return Mesh(vertices, delaunay(vertices)), index[: len(observed)]

    from triqr.geometry import constrained

    region = as_domain(domain, observed)
    mesh = constrained.build(np.concatenate([observed, added[covers(region, added)]]), region)
    rows = interpolation(mesh, observed)[0]
    return mesh, rows.indices[rows.indptr[:-1]].astype(np.intp)


def graded_mesh(
    points: ArrayLike, size: int, domain: Any = None, lengths: tuple[Floats, Floats] | None = None
) -> Mesh:
    """Return a mesh of nearly equilateral triangles that is finer where the points are dense.

    The mesh covers every point. It does not depend on the order or repetition of rows, and it
    follows the points when both axes are shifted or scaled alike.

    Parameters
    ----------
    points : array_like of shape (n, 2)
    size : int
        The number of vertices to aim for. A domain's holes, parts and inlets may need more.
    domain : optional
        Anything that `as_domain` accepts. The mesh covers it, overshooting by less than an
        edge length, and never bridges a strait. By default, the points' convex hull.
    lengths : (ndarray of shape (k, 2), ndarray of shape (k,)), optional
        Places and the relative length of the edges there, in place of the points' density.
    """
    from triqr.geometry import graded

    if not isinstance(size, Integral) or size < 3:
        raise ValueError(f"the size of a mesh must be an integer of at least 3, got {size!r}")
    observed = as_points(points)
    require_plane(observed)
    return graded.build(
        observed, size, None if domain is None else as_domain(domain, observed), lengths
    )
