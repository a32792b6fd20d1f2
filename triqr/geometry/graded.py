"""Well-shaped meshes whose density follows the data.

The work is done in the unit square, on coordinates snapped to a grid, so that shifting or
scaling the input changes nothing. Throughout, the local edge length is ``scale * spacing(x)``.
"""

import numpy as np
import shapely
from scipy.spatial import KDTree

from triqr.geometry.coarsening import coarsen
from triqr.geometry.delaunay import constrained_delaunay
from triqr.geometry.mesh import Mesh
from triqr.geometry.points import Floats, Indices, bounding_square, hilbert_order, norm
from triqr.geometry.rings import Rings, conforming_mesh, planar_graph
from triqr.geometry.sizing import Cells, Spacing, quadrature
from triqr.geometry.smoothing import smooth

#: The boundary may move outwards by this fraction of the local edge length.
BOUNDARY_TOLERANCE = 0.3
#: Without a domain, the mesh reaches this fraction of an edge length beyond the convex hull.
HULL_MARGIN = 0.05

_POINT_GRID = 2.0**-20
_DOMAIN_GRID = 2.0**-28  # finer than the merge radius: boundary points stay on the mesh
_AREA_PER_VERTEX = np.sqrt(3) / 2  # in a lattice of unit equilateral triangles
_SIZE_ATTEMPTS = 5
_STEPS_PER_EDGE = 4


def build(points: Floats, size: int, domain: shapely.Geometry | None) -> Mesh:
    """Return a mesh of about `size` vertices over the domain, or around the points' hull."""
    corner, extent = bounding_square(points if domain is None else shapely.get_coordinates(domain))
    snapped = _snap((points - corner) / extent, _POINT_GRID)
    spacing = Spacing(snapped)
    if domain is None:
        region = _padded_hull(snapped, size)
    else:
        region = shapely.transform(domain, lambda xy: _snap((xy - corner) / extent, _DOMAIN_GRID))
        if not region.is_valid:
            region = shapely.make_valid(region, method="structure", keep_collapsed=False)
    mesh = _mesh_region(region, spacing, size)
    return Mesh(corner + extent * mesh.vertices, mesh.triangles)


def _snap(points: Floats, grid: float) -> Floats:
    return np.rint(points / grid) * grid


def _padded_hull(points: Floats, size: int) -> shapely.Polygon:
    """Return the convex hull with a margin, widened if need be to hold a row of triangles."""
    hull = shapely.linestrings(points).convex_hull.buffer(_POINT_GRID, quad_segs=1)
    edge = _edge_length(hull.area, hull.length, size)
    width = 2 * hull.area / hull.length
    margin = max(HULL_MARGIN * edge, (_AREA_PER_VERTEX * edge - width) / 2)
    return hull.buffer(margin, join_style="mitre", mitre_limit=2.0)


def _edge_length(area: float, perimeter: float, size: int) -> float:
    """Solve Euler's formula for the edge of an equilateral mesh with `size` vertices."""
    return float(np.roots([size - 1, -perimeter / 2, -area / _AREA_PER_VERTEX]).max())


def _mesh_region(region: shapely.Geometry, spacing: Spacing, size: int) -> Mesh:
    """Adjust the scale until the boundary and the interior together have `size` vertices."""
    scale = _edge_length(region.area, region.convex_hull.length, size)
    scale /= spacing(spacing.sample).mean()
    for _ in range(_SIZE_ATTEMPTS):
        rings = _boundary(region, spacing, scale)
        cells = _interior_cells(rings, spacing, scale, size)
        room = cells.mass.sum() / (_AREA_PER_VERTEX * scale**2)
        excess = (len(rings.loop) + room) / size
        if abs(excess - 1) < 0.06:
            break
        scale *= np.sqrt(excess)
    count = int(np.clip(size - len(rings.loop), round(0.8 * room), round(1.2 * room)))
    return conforming_mesh(rings, smooth(rings, _scatter(cells, count), spacing))


def _boundary(region: shapely.Geometry, spacing: Spacing, scale: float) -> Rings:
    rings = coarsen(region, lambda points: BOUNDARY_TOLERANCE * scale * spacing(points))
    return _subdivide(rings, spacing, scale)


def _subdivide(rings: Rings, spacing: Spacing, scale: float) -> Rings:
    """Cut each segment into a whole number of pieces, each about one local edge long."""
    start, end = rings.points, rings.points[rings.shifted(1)]
    steps = np.ceil(_STEPS_PER_EDGE * norm(end - start) / (scale * spacing((start + end) / 2)))
    stops = _positions(steps.astype(np.intp))
    middles = _along(start, end, (stops + np.append(stops[1:], len(start))) / 2)
    lengths = (norm(end - start) / steps)[stops.astype(np.intp)] / (scale * spacing(middles))
    stops, travelled = np.append(stops, len(start)), np.append(0.0, np.cumsum(lengths))
    corners = np.arange(len(start) + 1)
    at_corners = np.interp(corners, stops, travelled)
    pieces = np.maximum(np.rint(np.diff(at_corners)), 1).astype(np.intp)
    cuts = np.interp(np.interp(_positions(pieces), corners, at_corners), travelled, stops)
    return Rings(_along(start, end, cuts), np.repeat(rings.loop, pieces))


def _positions(pieces: Indices) -> Floats:
    """Return ``i + j / pieces[i]`` for every segment i and each of its pieces j."""
    segment = np.repeat(np.arange(len(pieces)), pieces)
    piece = np.arange(len(segment)) - (np.cumsum(pieces) - pieces)[segment]
    return segment + piece / pieces[segment]


def _along(start: Floats, end: Floats, positions: Floats) -> Floats:
    """Return the points at positions given as a segment's index plus a fraction of it."""
    segment = positions.astype(np.intp)
    return start[segment] + (positions - segment)[:, None] * (end - start)[segment]


def _interior_cells(rings: Rings, spacing: Spacing, scale: float, size: int) -> Cells:
    """Return the cells of the region, less the band that the boundary's vertices account for."""
    vertices, segments = planar_graph(rings, np.empty((0, 2)))
    cells = quadrature(vertices[constrained_delaunay(vertices, segments)], spacing, size)
    marks = _positions(np.full(len(segments), _STEPS_PER_EDGE))
    shore = KDTree(_along(vertices[segments[:, 0]], vertices[segments[:, 1]], marks))
    band = _AREA_PER_VERTEX / 2 * scale * cells.spacing
    inland = shore.query(cells.centres, distance_upper_bound=band.max())[0] > band
    return Cells(*(field[inland] for field in cells))


def _scatter(cells: Cells, count: int) -> Floats:
    """Pick cell centres at equal steps of mass along a Hilbert curve."""
    if count == 0:
        return np.empty((0, 2))
    order = hilbert_order(cells.centres)
    mass = np.cumsum(cells.mass[order])
    picks = np.searchsorted(mass, (np.arange(count) + 0.5) * mass[-1] / count)
    return cells.centres[order[np.unique(picks)]]
