"""The triangle mesh and its connectivity."""

from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from triqr._core.arrays import Floats, Indices
from triqr._core.caching import cached_property
from triqr.geometry.delaunay import delaunay, doubled_areas
from triqr.geometry.points import as_points, distinct_points, require_plane


class Mesh:
    """An immutable triangulation of a region of the plane.

    Parameters
    ----------
    vertices : array_like of shape (k, 2)
        Coordinates. Every vertex must belong to a triangle.
    triangles : array_like of int, shape (t, 3), optional
        Rows of `vertices`, in either orientation. By default, the Delaunay triangulation.

    Attributes
    ----------
    vertices : ndarray of shape (k, 2)
    triangles : ndarray of shape (t, 3)
        Counter-clockwise.
    areas : ndarray of shape (t,)
    interior_edges : ndarray of shape (e_i, 4)
        Rows ``[a, b, c, d]``: the edge from a to b, with vertex c opposite on its left and
        vertex d on its right.
    boundary_edges : ndarray of shape (e_b, 2)
        Directed so that the mesh lies on the left.

    Examples
    --------
    >>> from triqr.geometry import Mesh
    >>> square = Mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]])
    >>> square
    Mesh(4 vertices, 2 triangles)
    >>> square.interior_edges.tolist()
    [[0, 2, 3, 1]]
    """

    vertices: Floats
    triangles: Indices
    areas: Floats
    interior_edges: Indices
    boundary_edges: Indices

    def __init__(self, vertices: ArrayLike, triangles: ArrayLike | None = None) -> None:
        points = as_points(vertices, "vertices").copy()
        if triangles is None:
            triangles = _triangulate(points)
        corners = _as_triangles(triangles, len(points))
        areas = _orient(points, corners)
        interior, boundary = _pair_edges(corners, len(points))
        vars(self).update(
            vertices=_frozen(points),
            triangles=_frozen(corners),
            areas=_frozen(areas),
            interior_edges=_frozen(interior),
            boundary_edges=_frozen(boundary),
        )

    @cached_property
    def edges(self) -> Indices:
        """Every edge once, shape (e, 2): the interior edges, then the boundary edges."""
        return _frozen(np.concatenate([self.interior_edges[:, :2], self.boundary_edges]))

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a Mesh is immutable; build a new one")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("a Mesh is immutable; build a new one")

    def __reduce__(self) -> tuple[type, tuple[Floats, Indices]]:
        return type(self), (self.vertices, self.triangles)

    def __repr__(self) -> str:
        return f"Mesh({len(self.vertices)} vertices, {len(self.triangles)} triangles)"


def _frozen(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


def _triangulate(vertices: Floats) -> Indices:
    require_plane(vertices)
    distinct, index = distinct_points(vertices)
    if len(distinct) < len(vertices):
        first, second = np.flatnonzero(index == np.bincount(index).argmax())[:2]
        raise ValueError(f"vertices {first} and {second} coincide; remove the repeated vertices")
    return np.argsort(index)[delaunay(distinct)]


def _as_triangles(triangles: ArrayLike, n_vertices: int) -> Indices:
    """Return a checked copy of the vertex indices."""
    array = np.asarray(triangles)
    if array.ndim != 2 or array.shape[1] != 3 or len(array) == 0:
        raise ValueError(f"triangles must have shape (t, 3) with t >= 1, got {array.shape}")
    if array.dtype.kind not in "iu":
        raise ValueError(f"triangles must hold integer vertex indices, got dtype {array.dtype}")
    if array.min() < 0 or array.max() >= n_vertices:
        raise ValueError(
            f"triangles must hold vertex indices from 0 to {n_vertices - 1}, "
            f"got {array.min()} to {array.max()}"
        )
    used = np.zeros(n_vertices, dtype=bool)
    used[array] = True
    if not used.all():
        raise ValueError(f"vertex {used.argmin()} belongs to no triangle; remove unused vertices")
    return array.astype(np.int32, order="C")


def _orient(vertices: Floats, triangles: Indices) -> Floats:
    """Turn the triangles counter-clockwise in place, and return their areas."""
    doubled = doubled_areas(vertices, triangles)
    if not doubled.all():
        index = np.flatnonzero(doubled == 0)[0]
        raise ValueError(
            f"triangle {index} has zero area: its vertices {triangles[index].tolist()} are on "
            "one line; remove it"
        )
    clockwise = np.flatnonzero(doubled < 0)
    triangles[clockwise, 1:] = triangles[clockwise, :0:-1]
    return np.abs(doubled) / 2


def _pair_edges(triangles: Indices, n_vertices: int) -> tuple[Indices, Indices]:
    """Sort the triangles' sides so that twins meet; return the interior and boundary edges."""
    start, end, apex = (triangles.take(np.arange(i, i + 3) % 3, axis=1).ravel() for i in range(3))
    keys = np.minimum(start, end).astype(np.int64) * n_vertices + np.maximum(start, end)
    keys = 2 * keys + (start > end)
    order = np.argsort(keys)
    keys = keys[order]
    repeated = order[1:][keys[1:] == keys[:-1]]
    if len(repeated):
        _reject_edge(triangles, start[repeated[0]], end[repeated[0]])
    keys >>= 1
    twin = keys[1:] == keys[:-1]
    left, right = order[:-1].compress(twin), order[1:].compress(twin)
    single = order[~(np.append(twin, False) | np.append(False, twin))]
    interior = np.column_stack([start[left], end[left], apex[left], apex[right]])
    return interior, np.column_stack([start[single], end[single]])


def _reject_edge(triangles: Indices, a: int, b: int) -> NoReturn:
    """Explain why two triangles lie on the same side of the edge from a to b."""
    sharing = np.flatnonzero(np.isin(triangles, [a, b]).sum(axis=1) == 2)
    if len(np.unique(np.sort(triangles[sharing], axis=1), axis=0)) < len(sharing):
        problem = "include a duplicate; list each triangle once"
    elif len(sharing) > 2:
        problem = "share it, but an edge can belong to at most two"
    else:
        problem = "overlap, since they lie on the same side of it"
    raise ValueError(f"at the edge between vertices {a} and {b}, triangles {sharing} {problem}")
