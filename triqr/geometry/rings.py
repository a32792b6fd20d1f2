"""Polygon boundaries as flat arrays, and the triangulations that conform to them."""

from typing import NamedTuple, Self

import numpy as np
import shapely

from triqr._core.arrays import Floats, Indices
from triqr.geometry.connectivity import unpinch
from triqr.geometry.delaunay import constrained_delaunay
from triqr.geometry.mesh import Mesh
from triqr.geometry.points import distinct_points, merge_radius


class Rings(NamedTuple):
    """Closed loops of points, with the region they bound on their left."""

    points: Floats  # (p, 2), loop after loop, no point repeated to close a loop
    loop: Indices  # (p,), ascending

    @classmethod
    def of(cls, region: shapely.Geometry) -> Self:
        """Return the shells and holes of a polygon or multipolygon."""
        parts = shapely.get_parts(shapely.orient_polygons(shapely.normalize(region)))
        points, loop = shapely.get_coordinates(shapely.get_rings(parts), return_index=True)
        advances = (loop[:-1] == loop[1:]) & (points[:-1] != points[1:]).any(axis=1)
        return cls(points[:-1][advances], loop[:-1][advances])

    def shifted(self, steps: int) -> Indices:
        """Return the index of the point that comes `steps` after each one along its loop."""
        counts = np.bincount(self.loop)
        first = (np.cumsum(counts) - counts)[self.loop]
        return first + (np.arange(len(self.loop)) - first + steps) % counts[self.loop]

    def segments(self) -> Indices:
        """Return the pairs of consecutive points, shape (p, 2)."""
        return np.column_stack([np.arange(len(self.loop)), self.shifted(1)])


def conforming_mesh(rings: Rings, sites: Floats) -> Mesh:
    """Return the constrained Delaunay mesh of the region, on the rings' points and the sites.

    Sites on the boundary up to rounding become part of it, and sites outside are dropped.
    """
    vertices, segments = planar_graph(rings, sites)
    triangles = constrained_delaunay(vertices, segments)
    used = np.bincount(triangles.ravel(), minlength=len(vertices)) > 0
    return unpinch(Mesh(vertices[used], (np.cumsum(used) - 1)[triangles]))[0]


def planar_graph(rings: Rings, sites: Floats) -> tuple[Floats, Indices]:
    """Return distinct vertices, and boundary segments that meet vertices only at their ends."""
    vertices, index = distinct_points(np.concatenate([rings.points, sites]))
    segments = index[rings.segments()]
    return vertices, _split_at_vertices(vertices, segments[segments[:, 0] != segments[:, 1]])


def _split_at_vertices(vertices: Floats, segments: Indices) -> Indices:
    tree = shapely.STRtree(shapely.points(vertices))
    lines = shapely.linestrings(vertices[segments])
    segment, vertex = tree.query(lines, "dwithin", distance=2 * merge_radius(vertices))
    start, end = (vertices[ends[segment]] for ends in segments.T)
    along = ((vertices[vertex] - start) * (end - start)).sum(axis=1)
    between = (along >= 0) & (along <= ((end - start) ** 2).sum(axis=1))
    order = np.lexsort((along, segment))
    order = order[between[order]]
    consecutive = segment[order[:-1]] == segment[order[1:]]
    return np.column_stack([vertex[order[:-1]], vertex[order[1:]]])[consecutive]
