"""A concave domain derived from the observations."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from triqr._core.arrays import Floats
from triqr.geometry.delaunay import delaunay
from triqr.geometry.points import bounding_square, distinct_points, norm

#: Bays and holes are opened if they are wider than this many neighbourhood radii.
GAP_RADII = 2.5
#: The domain reaches this fraction of the narrowest gap beyond the outermost points.
MARGIN = 0.1

#: A point's neighbourhood radius is the distance to this many neighbours.
_NEIGHBOURS = 6
#: The quantile of those radii that is used, so that thinly sampled parts stay whole.
_SPARSE_QUANTILE = 0.9
#: The narrowest gap to open, as a fraction of the extent. It keeps the corridor between two remote
#: clusters wide enough to mesh.
_MIN_GAP = 0.03
#: More points than this are thinned to one per cell of a grid.
_MAX_SITES = 20_000
#: The cells along each side of that grid.
_GRID = 128


def concave_domain(points: Floats) -> shapely.Polygon:
    """Return a connected polygon around the points that leaves out wide empty bays and holes."""
    corner, extent = bounding_square(points)
    sites, moved = _thin((distinct_points(points)[0] - corner) / extent)
    radii = KDTree(sites).query(sites, k=[min(_NEIGHBOURS + 1, len(sites))])[0]
    gap = np.clip(GAP_RADII * np.quantile(radii, _SPARSE_QUANTILE), _MIN_GAP, 1.0)
    hull = shapely.concave_hull(shapely.multipoints(sites), _ratio(sites, gap), allow_holes=True)
    rounded = hull.buffer(gap / 2 + moved).buffer((MARGIN - 0.5) * gap).simplify(MARGIN * gap / 4)
    largest = max(shapely.get_parts(rounded), key=shapely.area)
    return shapely.transform(largest, lambda unit: corner + extent * unit)


def _thin(sites: Floats) -> tuple[Floats, float]:
    """Keep a site per grid cell if there are many; also return how far the others may be."""
    if len(sites) <= _MAX_SITES:
        return sites, 0.0
    column, row = (sites * _GRID).astype(np.intp).T
    first = np.unique(column * (_GRID + 1) + row, return_index=True)[1]
    if len(first) < 3:
        return sites, 0.0
    return sites[first], np.sqrt(2) / _GRID


def _ratio(sites: Floats, length: float) -> float:
    """Place a length between the shortest Delaunay edge, 0, and the longest, 1."""
    corners = sites[delaunay(sites)]
    sides = norm(corners - corners[:, [1, 2, 0]])
    return float(np.interp(length, [sides.min(), sides.max()], [0.0, 1.0]))
