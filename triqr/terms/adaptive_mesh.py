"""The part of a term that lets the engine refine its mesh where the data are precise."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from triqr import geometry
from triqr._core.arrays import Floats, Indices
from triqr.geometry.operators import edge_differences, edge_lengths
from triqr.terms.frame import Frame

_CROWDED = 0.3
"""Beyond this many degrees of freedom per vertex the mesh, and not the data, limits the fit."""
_WANTED = 0.2
"""A new mesh aims at this many degrees of freedom per vertex."""
_LEAST_CROWDED = 0.1
"""A mesh is refined only if more than this share of its vertices are crowded."""
_MOST_GROWTH = 6.0
"""One refinement multiplies the vertices by at most this."""
_LEAST_GROWTH = 1.5
"""A refinement must multiply the vertices by at least this, or it would not change the fit."""
_MOST_PER_POINT = 4
"""The most vertices per data point. More would lower the held-out loss by under 1%."""
_MOST_VERTICES = 30_000
"""The most vertices in a mesh. A fit then takes seconds, and each doubling would triple that."""
_NEIGHBOURS = 6
"""A place's isolation is measured from this many nearest points: a vertex's average degree."""


class Isolation(NamedTuple):
    """How far from the observations a term's places are."""

    rows: Floats
    """Each observation's distance from the others."""
    nodes: Floats
    """Each vertex's distance from the observations."""
    nearest: Indices
    """For each vertex, the rows at the k nearest distinct points, nearest first, shape (width,
    k)."""
    neighbours: Indices
    """For each row, the rows at the k nearest other points, shape (n, k)."""


class AdaptiveMesh(NamedTuple):
    """A mesh that triqr laid out, and so may lay out again. Methods take the term's covariates."""

    mesh: geometry.Mesh
    frame: Frame
    domain: Any
    """The region to cover, in the mesh's coordinates, or None."""
    stage: str
    """One of "auto" (only the smoothed estimator may refine it), "adaptive" (any estimator may) and
    "refined" (it has been refined, and may be again)."""
    rebuild: Callable[[geometry.Mesh, str], Any]
    """Makes the whole term from a mesh and a stage."""
    multipliers: Callable[[Floats], Floats] = lambda values: np.ones(len(values))
    """What the surface is multiplied by at each row."""

    def at_stage(self, stage: str) -> Any:
        """The term on the same mesh at another stage. The stage "given" fixes the mesh."""
        return self.rebuild(self.mesh, stage)

    def basis(self, values: Floats) -> sparse.csr_array:
        """The basis of the surface alone, without its `multipliers`."""
        return geometry.interpolation(self.mesh, self._points(values))[0]

    def is_crowded(self, values: Floats, leverages: Floats) -> bool:
        """Whether a finer mesh would follow the data better, given a fit's leverages."""
        return _is_crowded(self._crowding(values, leverages))

    def refined(self, values: Floats, leverages: Floats) -> Any:
        """The term on a mesh that is finer where the leverages crowd; None if that gains little.

        The mesh is laid out afresh. Splitting triangles would spoil their shapes, and the prior.
        """
        shares = self._crowding(values, leverages)
        # A crowded mesh hides degrees of freedom, so it grows as the square of its crowding.
        growth = np.clip((shares / _WANTED) ** 2, 1.0, _MOST_GROWTH)
        size = int(min(growth.sum(), _MOST_PER_POINT * len(values), _MOST_VERTICES))
        if not _is_crowded(shares) or size < _LEAST_GROWTH * len(shares):
            return None
        ends, lengths = abs(edge_differences(self.mesh)).T, edge_lengths(self.mesh)
        lengths = ends @ lengths / ends.sum(axis=1) / np.sqrt(growth * size / growth.sum())
        sizing = self.mesh.vertices, lengths
        finer = geometry.graded_mesh(self._points(values), size, self.domain, sizing)
        return self.rebuild(finer, "refined")

    def isolation(self, values: Floats) -> Isolation:
        """The distances of the points from the others, and of the vertices from the points."""
        from scipy.spatial import KDTree

        points = self._points(values)
        keys, first, codes = np.unique(points @ [1, 1j], return_index=True, return_inverse=True)
        tree, ranks = KDTree(points[first]), np.arange(1, min(_NEIGHBOURS, len(keys) - 1) + 1)
        around = np.arange(1, min(2 * _NEIGHBOURS, len(keys)) + 1)
        distances, nearest = tree.query(_stepped_out(self.mesh), around)
        gaps, others = tree.query(points[first], ranks + 1)
        of_points, neighbours = _harmonic(gaps)[codes], first[others][codes]
        return Isolation(
            of_points, _harmonic(distances[:, : len(ranks)]), first[nearest], neighbours
        )

    def _points(self, values: Floats) -> Floats:
        return self.frame.forward(values[:, :2])

    def _crowding(self, values: Floats, leverages: Floats) -> Floats:
        """The degrees of freedom per vertex round each vertex."""
        neighbours = abs(edge_differences(self.mesh))
        neighbours, shares = neighbours.T @ neighbours, leverages @ self.basis(values)
        for _ in range(2):
            shares = neighbours @ shares / neighbours.sum(axis=1)
        return shares


def _is_crowded(shares: Floats) -> bool:
    return bool(np.mean(shares > _CROWDED) > _LEAST_CROWDED)


def _stepped_out(mesh: geometry.Mesh) -> Floats:
    """The vertices, with those on the boundary an edge further out: they stand for the outside."""
    places, ends = mesh.vertices.copy(), mesh.boundary_edges
    outwards = (places[ends[:, 1]] - places[ends[:, 0]])[:, ::-1] * [1, -1]
    np.add.at(places, ends.ravel(), np.repeat(outwards, 2, axis=0) / 2)
    return places


def _harmonic(distances: Floats) -> Floats:
    """A smooth stand-in for the minimum of each row of `distances`."""
    with np.errstate(divide="ignore"):
        return np.sum(distances**-2.0, axis=1) ** -0.5
