"""How the edge length of a graded mesh varies from place to place."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.spatial import KDTree

from triqr._core.arrays import Floats, Indices
from triqr.geometry.points import cross, hilbert_keys, norm

#: Most vertices are spread like this power of the density of the data.
GRADING = 0.5
#: About this share of the vertices follow the density itself, so that clusters keep their detail
#: however much thinly sampled land surrounds them.
CLUSTER_SHARE = 0.4

#: The density at a point is judged by the distance to this many neighbours.
_NEIGHBOURS = 16
#: The density is estimated from this many points per vertex of the mesh.
_SAMPLE_PER_VERTEX = 3
#: The fewest points in that sample, if the data have as many.
_MIN_SAMPLE = 200
#: The most points in that sample.
_MAX_SAMPLE = 20_000
#: The least radius of a neighbourhood, as a fraction of the extent.
_MIN_RADIUS = 1e-5
#: Given edge lengths are rounded to this many steps per doubling.
_STEPS_PER_OCTAVE = 16


class Spacing(Protocol):
    """Edge length up to a constant factor, in the unit square."""

    sample: Floats
    """Typical places."""

    def __call__(self, points: Floats) -> Floats: ...


class GivenSpacing:
    """Edge lengths given at some places. Each point takes the length of the nearest place."""

    def __init__(self, places: Floats, lengths: Floats) -> None:
        self.sample, self._tree = places, KDTree(places)
        self._lengths = _snapped(lengths / lengths.mean())

    def __call__(self, points: Floats) -> Floats:
        """Return the relative edge length at points of shape (m, 2)."""
        return self._lengths[self._tree.query(points)[1]]


def _snapped(lengths: Floats) -> Floats:
    """Round lengths to steps of a few percent, so that rounding in a fit cannot change a mesh."""
    return 2 ** (np.rint(_STEPS_PER_OCTAVE * np.log2(lengths)) / _STEPS_PER_OCTAVE)


class DensitySpacing:
    """Edge length up to a constant factor, from the distances between nearby points.

    Parameters
    ----------
    points : ndarray of shape (n, 2)
        In the unit square. Their order and repetitions do not matter.
    size : int
        The number of vertices to be placed, which sets how much detail is worth resolving.
    """

    def __init__(self, points: Floats, size: int) -> None:
        distinct = np.unique(hilbert_keys(points), return_index=True)[1]
        wanted = min(max(_SAMPLE_PER_VERTEX * size, _MIN_SAMPLE), _MAX_SAMPLE, len(distinct))
        self.sample = points[distinct[np.arange(wanted) * len(distinct) // wanted]]
        self._tree = KDTree(self.sample)
        count = min(_NEIGHBOURS + 1, len(self.sample))
        distances, neighbours = self._tree.query(self.sample, k=range(1, count + 1))
        radii = np.maximum(distances[:, -1], _MIN_RADIUS)
        self._radii = np.exp(np.log(radii)[neighbours].mean(axis=1))
        self._mean_spread = np.mean(self._radii ** (2 * (1 - GRADING)))

    def __call__(self, points: Floats) -> Floats:
        """Return the relative edge length at points of shape (m, 2)."""
        area = self.radius(points) ** 2
        # Where there are no data at all, the spread-out share too falls off like the density.
        spread = np.minimum(area, self._radii.max() ** 2) ** (1 - GRADING) / self._mean_spread
        return np.sqrt(area / (CLUSTER_SHARE + (1 - CLUSTER_SHARE) * spread))

    def radius(self, points: Floats) -> Floats:
        """Estimate the radius of the disc around each point that holds a neighbourhood of data."""
        distance, nearest = self._tree.query(points)
        return np.hypot(distance, self._radii[nearest])


class Cells(NamedTuple):
    """A quadrature rule for the density of vertices, ``spacing ** -2``."""

    centres: Floats  # (c, 2)
    spacing: Floats  # (c,)
    mass: Floats  # (c,): the integral of the density over the cell


def quadrature(corners: Floats, spacing: Spacing, count: int, cell: float) -> Cells:
    """Bisect triangles, of shape (t, 3, 2), until they resolve a mesh of `count` vertices."""
    finished: list[Cells] = []
    settled_mass = 0.0
    while len(corners):
        centres = corners.mean(axis=1)
        local = spacing(centres)
        sides = corners[:, [1, 2, 0]] - corners
        lengths = norm(sides)
        mass = cross(sides[:, 0], sides[:, 1]) / (2 * local**2)
        # The second term stops a thin strip from being cut finer than its length calls for.
        limit = max(cell * (settled_mass + mass.sum()) / count, (count * local.max()) ** -2.0)
        coarse = (lengths.max(axis=1) / local) ** 2 > limit
        finished.append(Cells(centres[~coarse], local[~coarse], mass[~coarse]))
        settled_mass += mass[~coarse].sum()
        corners = _bisect(corners[coarse], lengths[coarse].argmax(axis=1))
    return Cells(*map(np.concatenate, zip(*finished, strict=True)))


def _bisect(corners: Floats, side: Indices) -> Floats:
    """Cut each triangle in two at the middle of the given side."""
    a, b, c = (corners[np.arange(len(corners)), (side + step) % 3] for step in range(3))
    middle = (a + b) / 2
    return np.concatenate([np.stack([a, middle, c], axis=1), np.stack([middle, b, c], axis=1)])
