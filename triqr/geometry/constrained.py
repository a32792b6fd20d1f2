"""The data's own triangulation within a domain."""

import numpy as np
import shapely

from triqr._core.arrays import Floats
from triqr.geometry.coarsening import coarsen
from triqr.geometry.mesh import Mesh
from triqr.geometry.points import bounding_square
from triqr.geometry.rings import Rings, conforming_mesh
from triqr.geometry.sizing import DensitySpacing

#: A boundary of at most this many points is kept exactly.
EXACT_BOUNDARY_POINTS = 200
#: A longer one may move outwards by this fraction of the local neighbourhood radius.
BOUNDARY_TOLERANCE = 0.15


def build(sites: Floats, domain: shapely.Geometry) -> Mesh:
    """Return the constrained Delaunay mesh on the sites and the corners of the domain."""
    rings = Rings.of(domain)
    if len(rings.loop) > EXACT_BOUNDARY_POINTS:
        corner, extent = bounding_square(np.reshape(domain.bounds, (2, 2)))
        spacing = DensitySpacing((sites - corner) / extent, len(sites))
        scale = BOUNDARY_TOLERANCE * extent
        rings = coarsen(domain, lambda points: scale * spacing.radius((points - corner) / extent))
    return conforming_mesh(rings, sites)
