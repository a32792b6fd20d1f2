"""How the edge length of a graded mesh varies from place to place."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from triqr.geometry.points import Floats, Indices, cross, hilbert_keys, norm

#: The density of vertices is proportional to this power of the density of the data.
GRADING = 0.5

_NEIGHBOURS = 16
_MAX_SAMPLE = 20_000
_MIN_RADIUS = 1e-5


class Spacing:
    """Edge length up to a constant factor, from the distances between nearby points.

    Parameters
    ----------
    points : ndarray of shape (n, 2)
        In the unit square. Their order and repetitions do not matter.
    """

    def __init__(self, points: Floats) -> None:
        distinct = np.unique(hilbert_keys(points), return_index=True)[1]
        self.sample = points[distinct[:: -(-len(distinct) // _MAX_SAMPLE)]]
        self._tree = KDTree(self.sample)
        count = min(_NEIGHBOURS + 1, len(self.sample))
        distances, neighbours = self._tree.query(self.sample, k=range(1, count + 1))
        radii = np.maximum(distances[:, -1], _MIN_RADIUS)
        self._radii = np.exp(np.log(radii)[neighbours].mean(axis=1))

    def __call__(self, points: Floats) -> Floats:
        """Return the relative edge length at points of shape (m, 2)."""
        return self.radius(points) ** GRADING

    def radius(self, points: Floats) -> Floats:
        """Estimate the radius of the disc around each point that holds a neighbourhood of data."""
        distance, nearest = self._tree.query(points)
        return np.hypot(distance, self._radii[nearest])


class Cells(NamedTuple):
    """A quadrature rule for the density of vertices, ``spacing ** -2``."""

    centres: Floats  # (c, 2)
    spacing: Floats  # (c,)
    mass: Floats  # (c,): the integral of the density over the cell


def quadrature(corners: Floats, spacing: Spacing, count: int) -> Cells:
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
        limit = max(1.5 * (settled_mass + mass.sum()) / count, (count * local.max()) ** -2.0)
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
