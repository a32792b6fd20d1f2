"""Delaunay triangulation of raw arrays, free or constrained, with exact predicates."""

from typing import Any

import numpy as np
import pythoncdt as cdt

from triqr._core.arrays import Floats, Indices
from triqr.geometry.points import bounding_square, cross, norm, rounding_error

#: A hull triangle whose height is under this fraction of its base is rounding noise.
FLAT_ASPECT = 1e-9

# The library encloses the points in a nearby triangle, and loses the hull slivers whose
# circumcircles reach its corners. A frame this remote is out of every circumcircle's reach.
_FRAME = 2.0**80 * np.array([[-1.0, -1.0], [1.0, -1.0], [0.0, 1.0]])
#: The corners of the library's own enclosing triangle, which it numbers first.
_LIBRARY_VERTICES = 3


def delaunay(vertices: Floats) -> Indices:
    """Triangulate the convex hull of distinct vertices (k, 2); return triangles (t, 3).

    Collinear runs on the hull become boundary edges rather than triangles of no real area.
    """
    triangulation = _insert(np.concatenate([_FRAME, _rescale(vertices)]))
    triangles = _triangles(triangulation) - (_LIBRARY_VERTICES + len(_FRAME))
    a, b, c = triangles.T
    real = np.minimum(np.minimum(a, b), c) >= 0
    outer = triangles.compress(~real, axis=0)
    return _peel(vertices, triangles.compress(real, axis=0), _hull_edges(outer))


def constrained_delaunay(vertices: Floats, segments: Indices) -> Indices:
    """Triangulate the region that closed loops of segments (s, 2) bound, leaving out holes."""
    triangulation = _insert(_rescale(vertices))
    # The library asks for C's unsigned int by name, and on Windows np.uint32 is unsigned long.
    triangulation.insert_edges(_buffer(segments, np.uintc))
    triangulation.erase_outer_triangles_and_holes()
    return _triangles(triangulation)


def _rescale(vertices: Floats) -> Floats:
    """Bring the extent near one by a power of two, which rounds nothing."""
    return vertices * 2.0 ** -int(np.frexp(bounding_square(vertices)[1])[1])


def _insert(vertices: Floats) -> cdt.Triangulation:
    triangulation = cdt.Triangulation(
        cdt.VertexInsertionOrder.AUTO, cdt.IntersectingConstraintEdges.NOT_ALLOWED, 0.0
    )
    triangulation.insert_vertices(_buffer(vertices, np.float64))
    return triangulation


def _buffer(array: Floats | Indices, dtype: type) -> Any:
    """Lay an array out as the library reads it. numpy's stubs do not always call it a buffer."""
    return np.ascontiguousarray(array, dtype=dtype)


def _triangles(triangulation: cdt.Triangulation) -> Indices:
    return triangulation.triangles_array(copy=False)["vertices"].astype(np.int32)


def _hull_edges(outer: Indices) -> set[tuple[int, int]]:
    """Return the counter-clockwise hull edges, given the triangles that touch the frame."""
    start, end = outer[:, [1, 2, 0]].ravel(), outer.ravel()
    real = (start >= 0) & (end >= 0)
    return set(zip(start[real].tolist(), end[real].tolist(), strict=True))


def _peel(vertices: Floats, triangles: Indices, boundary: set[tuple[int, int]]) -> Indices:
    """Remove flat triangles from the outside in, never pinching the mesh at a vertex."""
    flat = _flat_triangles(vertices, triangles)
    exposed = sorted(boundary & flat.keys())
    on_boundary = {start for start, _ in boundary}
    removed = []
    while exposed:
        a, b = exposed.pop()
        index, apex = flat[a, b]
        if apex not in on_boundary:
            removed.append(index)
            on_boundary.add(apex)
            exposed += [edge for edge in ((a, apex), (apex, b)) if edge in flat]
    return np.delete(triangles, removed, axis=0) if removed else triangles


def _flat_triangles(vertices: Floats, triangles: Indices) -> dict[tuple[int, int], tuple[int, int]]:
    """Map the longest edge of each flat triangle to the triangle's index and its apex."""
    noise, diameter = rounding_error(vertices), 2 * bounding_square(vertices)[1]
    areas = doubled_areas(vertices, triangles)
    suspects = np.flatnonzero(areas <= diameter * (noise + FLAT_ASPECT * diameter))
    corners = vertices[triangles[suspects]]
    sides = norm(corners[:, [1, 2, 0]] - corners)
    base = sides.max(axis=1)
    is_flat = areas[suspects] <= base * (noise + FLAT_ASPECT * base)
    flat, first = suspects[is_flat], sides[is_flat].argmax(axis=1)
    rotated = triangles[flat[:, None], (first[:, None] + np.arange(3)) % 3]
    return {(a, b): (i, c) for i, (a, b, c) in zip(flat.tolist(), rotated.tolist(), strict=True)}


def doubled_areas(vertices: Floats, triangles: Indices) -> Floats:
    """Return twice the signed area of each triangle, positive if counter-clockwise."""
    a, b, c = (vertices.take(corner, axis=0) for corner in triangles.T)
    b -= a
    c -= a
    return cross(b, c)
