"""Regions of a mesh as shapely polygons."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from triqr._core.arrays import Floats, Indices
from triqr.geometry.location import interpolation
from triqr.geometry.mesh import Mesh
from triqr.geometry.operators import vertex_values

if TYPE_CHECKING:
    from shapely import MultiPolygon, Polygon


def outline(mesh: Mesh) -> "Polygon | MultiPolygon":
    """Return the region that the mesh covers."""
    region = level_set(mesh, np.zeros(len(mesh.vertices)))
    return region.geoms[0] if len(region.geoms) == 1 else region


def level_set(
    mesh: Mesh, values: ArrayLike, lower: float = -np.inf, upper: float = np.inf
) -> "MultiPolygon":
    """Return the region where ``lower <= f <= upper``, leaving out parts without area.

    Parameters
    ----------
    mesh : Mesh
    values : array_like of shape (k,)
        The piecewise linear function f at the vertices.
    lower, upper : float

    Returns
    -------
    shapely.MultiPolygon
        Valid, possibly empty. Shells run counter-clockwise and holes clockwise, as in GeoJSON.
    """
    import shapely

    heights = vertex_values(mesh, values)
    if not lower <= upper:
        raise ValueError(f"lower must not exceed upper, got lower={lower} and upper={upper}")
    if lower == np.inf or upper == -np.inf:
        return shapely.MultiPolygon()
    margins = [m for m in (heights - lower, upper - heights) if m.min() < 0]
    segments = np.concatenate([_boundary(mesh, margins), *(_contour(mesh, m) for m in margins)])
    lines = shapely.union_all(shapely.multilinestrings(shapely.linestrings(segments)))
    faces = shapely.get_parts(shapely.polygonize([lines]))
    rows, keep = interpolation(mesh, shapely.get_coordinates(shapely.point_on_surface(faces)))
    for margin in margins:
        keep &= rows @ margin >= 0
    region = shapely.MultiPolygon(list(faces[keep]))
    if not region.is_valid:
        region = shapely.multipolygons(shapely.get_parts(shapely.union_all(faces[keep])))
    return shapely.orient_polygons(region)


def _contour(mesh: Mesh, margin: Floats) -> Floats:
    """Return the segments, shape (s, 2, 2), that part ``margin >= 0`` from the rest."""
    within = (margin >= 0)[mesh.triangles]
    triangle, side = np.nonzero(within != within[:, [1, 2, 0]])
    start, end = mesh.triangles[triangle, side], mesh.triangles[triangle, (side + 1) % 3]
    return _crossings(mesh, margin, start, end).reshape(-1, 2, 2)


def _boundary(mesh: Mesh, margins: list[Floats]) -> Floats:
    """Return the boundary segments, shape (s, 2, 2), cut where the contours end."""
    start, end = mesh.boundary_edges.T
    stops = np.stack([mesh.vertices[start]] * (len(margins) + 1) + [mesh.vertices[end]], axis=1)
    for column, margin in enumerate(margins, start=1):
        cut = (margin[start] >= 0) != (margin[end] >= 0)
        stops[cut, column] = _crossings(mesh, margin, start[cut], end[cut])
    order = np.argsort(np.abs(stops - stops[:, :1]).sum(axis=2), axis=1)
    stops = np.take_along_axis(stops, order[..., None], axis=1)
    return np.stack([stops[:, :-1], stops[:, 1:]], axis=2).reshape(-1, 2, 2)


def _crossings(mesh: Mesh, margin: Floats, start: Indices, end: Indices) -> Floats:
    """Return where `margin` vanishes on each edge, to the same bits in either direction."""
    inner = np.where(margin[start] >= 0, start, end)
    outer = start + end - inner
    fraction = margin[inner] / (margin[inner] - margin[outer])
    return mesh.vertices[inner] + fraction[:, None] * (mesh.vertices[outer] - mesh.vertices[inner])
