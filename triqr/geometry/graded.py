"""Well-shaped meshes whose density follows the data.

The work is done in the unit square, on coordinates snapped to a grid, so that shifting or
scaling the input changes nothing. Throughout, the local edge length is ``scale * spacing(x)``.
"""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from triqr._core.arrays import Floats, Indices
from triqr.geometry.coarsening import coarsen
from triqr.geometry.delaunay import constrained_delaunay
from triqr.geometry.mesh import Mesh
from triqr.geometry.points import bounding_square, hilbert_order, norm
from triqr.geometry.rings import Rings, conforming_mesh, planar_graph
from triqr.geometry.sizing import Cells, DensitySpacing, GivenSpacing, Spacing, quadrature
from triqr.geometry.smoothing import smooth

#: The boundary may move outwards by this fraction of the local edge length.
BOUNDARY_TOLERANCE = 0.3
#: A domain's boundary may move by no more than this fraction of its extent, so that even a very
#: coarse mesh keeps the inlets.
DOMAIN_TOLERANCE = 0.025
#: Without a domain, the mesh reaches this fraction of an edge length beyond the convex hull.
HULL_MARGIN = 0.05

#: The step to which the observations are rounded in the unit square.
_POINT_GRID = 2.0**-20
#: The step to which the domain is rounded. It is finer than the merge radius, so that points on the
#: boundary stay on the mesh.
_DOMAIN_GRID = 2.0**-28
#: The area per vertex in a lattice of unit equilateral triangles.
_AREA_PER_VERTEX = np.sqrt(3) / 2
#: The most edge lengths to try in search of the wanted number of vertices.
_SIZE_ATTEMPTS = 8
#: The boundary is sampled at least this many times per local edge length.
_STEPS_PER_EDGE = 4


class _Effort(NamedTuple):
    """How much work goes into a mesh."""

    slack: float
    """The share by which the first count of vertices may miss the size."""
    cell: float
    """The greatest square of a side of the quadrature's cells, in areas per vertex."""
    rounds: int
    """The rounds of smoothing."""


#: For a mesh that follows the density of the data.
_THOROUGH = _Effort(0.05, 1.5, 8)
#: For the several meshes of a refinement. It takes half the time, and the fit's loss is the same.
_QUICK = _Effort(0.2, 3.0, 3)


def build(
    points: Floats,
    size: int,
    domain: shapely.Geometry | None,
    lengths: tuple[Floats, Floats] | None,
) -> Mesh:
    """Return a mesh of about `size` vertices over the domain, or around the points' hull."""
    corner, extent = bounding_square(points if domain is None else shapely.get_coordinates(domain))
    snapped = _snap((points - corner) / extent, _POINT_GRID)
    spacing: Spacing = (
        DensitySpacing(snapped, size)
        if lengths is None
        else GivenSpacing(_snap((lengths[0] - corner) / extent, _POINT_GRID), lengths[1])
    )
    if domain is None:
        region = shapely.linestrings(snapped).convex_hull.buffer(_POINT_GRID, quad_segs=1)
    else:
        region = shapely.transform(domain, lambda xy: _snap((xy - corner) / extent, _DOMAIN_GRID))
        if not region.is_valid:
            region = shapely.make_valid(region, method="structure", keep_collapsed=False)
    if lengths is None:
        effort, scale = _THOROUGH, _uniform_edge(region, size) / spacing(spacing.sample).mean()
    else:
        effort, scale = _QUICK, float(_snap(lengths[1].mean() / extent, _POINT_GRID))
    rings, sites = _place_vertices(region, spacing, scale, size, effort, is_hull=domain is None)
    mesh = conforming_mesh(rings, smooth(rings, sites, spacing, effort.rounds))
    return Mesh(corner + extent * mesh.vertices, mesh.triangles)


def _snap(points: Floats, grid: float) -> Floats:
    return np.rint(points / grid) * grid


def _place_vertices(
    region: shapely.Geometry,
    spacing: Spacing,
    scale: float,
    size: int,
    effort: _Effort,
    *,
    is_hull: bool,
) -> tuple[Rings, Floats]:
    """Adjust the scale until the boundary and the interior sites together number `size`."""
    for _ in range(_SIZE_ATTEMPTS):
        rings = _subdivide(_simplified(region, spacing, scale, is_hull), spacing, scale)
        cells = _interior_cells(rings, spacing, scale, size, effort)
        room = cells.mass.sum() / (_AREA_PER_VERTEX * scale**2)
        total = len(rings.loop) + room
        if abs(total - size) <= 1 + effort.slack * size:
            break
        scale *= np.sqrt(total / size)
    count = int(np.clip(size - len(rings.loop), round(0.8 * room), round(1.2 * room)))
    return rings, _scatter(cells, count)


def _uniform_edge(region: shapely.Geometry, size: int) -> float:
    """Solve Euler's formula for the edge of an equilateral mesh with `size` vertices."""
    coefficients = [size - 1, -region.convex_hull.length / 2, -region.area / _AREA_PER_VERTEX]
    return float(np.roots(coefficients).max())


def _simplified(region: shapely.Geometry, spacing: Spacing, scale: float, is_hull: bool) -> Rings:
    """Return a boundary around the region with no more detail than the mesh can follow."""
    cap = np.inf if is_hull else DOMAIN_TOLERANCE
    return coarsen(
        _padded(region, spacing, scale) if is_hull else region,
        lambda points: np.minimum(BOUNDARY_TOLERANCE * scale * spacing(points), cap),
    )


def _padded(hull: shapely.Polygon, spacing: Spacing, scale: float) -> shapely.Polygon:
    """Add a margin to a convex hull, wide enough for a row of triangles where it is thin."""
    points = shapely.get_coordinates(hull.segmentize(0.05))
    edge = np.minimum(scale * spacing(points), 0.5)
    width = 2 * hull.area / hull.length
    margin = np.maximum(HULL_MARGIN * edge, (_AREA_PER_VERTEX * edge - width) / 2)
    discs = shapely.buffer(shapely.points(points), margin, quad_segs=2)
    return shapely.geometrycollections(discs).convex_hull


def _subdivide(rings: Rings, spacing: Spacing, scale: float) -> Rings:
    """Cut each segment into a whole number of pieces, each about one local edge long."""
    start, end = rings.points, rings.points[rings.shifted(1)]
    stops, travelled = _measure(start, end, spacing, scale)
    corners = np.arange(len(start) + 1)
    at_corners = np.interp(corners, stops, travelled)
    pieces = np.maximum(np.rint(np.diff(at_corners)), 1).astype(np.intp)
    cuts = np.interp(np.interp(_positions(pieces), corners, at_corners), travelled, stops)
    return Rings(_along(start, end, cuts), np.repeat(rings.loop, pieces))


def _measure(start: Floats, end: Floats, spacing: Spacing, scale: float) -> tuple[Floats, Floats]:
    """Return positions along the segments, and the distance to each in local edge lengths."""
    stops = np.arange(len(start) + 1.0)
    while True:
        middles = (stops[:-1] + stops[1:]) / 2
        lengths = np.diff(stops) * norm(end - start)[middles.astype(np.intp)]
        steps = lengths / (scale * spacing(_along(start, end, middles)))
        coarse = steps > 1 / _STEPS_PER_EDGE
        if not coarse.any():
            return stops, np.append(0.0, np.cumsum(steps))
        stops = np.sort(np.append(stops, middles[coarse]))


def _positions(pieces: Indices) -> Floats:
    """Return ``i + j / pieces[i]`` for every segment i and each of its pieces j."""
    segment = np.repeat(np.arange(len(pieces)), pieces)
    piece = np.arange(len(segment)) - (np.cumsum(pieces) - pieces)[segment]
    return segment + piece / pieces[segment]


def _along(start: Floats, end: Floats, positions: Floats) -> Floats:
    """Return the points at positions given as a segment's index plus a fraction of it."""
    segment = positions.astype(np.intp)
    return start[segment] + (positions - segment)[:, None] * (end - start)[segment]


def _interior_cells(
    rings: Rings, spacing: Spacing, scale: float, size: int, effort: _Effort
) -> Cells:
    """Return the cells of the region, less the band that the boundary's vertices account for."""
    vertices, segments = planar_graph(rings, np.empty((0, 2)))
    cells = quadrature(
        vertices[constrained_delaunay(vertices, segments)], spacing, size, effort.cell
    )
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
