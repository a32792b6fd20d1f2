"""What a surface needs to follow precise data: finer meshes, a wider prior, and distances."""

from typing import Any

import numpy as np
from scipy import sparse

from triqr import geometry
from triqr._core.arrays import Floats
from triqr.geometry.operators import edge_differences, edge_lengths, vertex_areas
from triqr.terms.term import Isolation, Prior

_CROWDED, _WANTED = 0.3, 0.2
"""Degrees of freedom per vertex. Beyond the first the mesh, and not the data, limits the fit."""
_LEAST_CROWDED = 0.1
"""The share of crowded vertices that is worth a new mesh."""
_MOST_GROWTH, _LEAST_GROWTH = 4.0, 1.25
"""Of the vertices in one step: half the edges' length, and enough to change the fit."""
_MOST_PER_POINT, _MOST_VERTICES = 5, 30_000
"""Vertices. More than the first gain under 1%; the second takes about half a minute."""
_NEIGHBOURS = 6
"""The nearest points that say how isolated a place is."""


def crowding(mesh: geometry.Mesh, leverages: Floats) -> Floats:
    """The degrees of freedom per vertex round each one, from the rows' leverages at each."""
    neighbours = abs(edge_differences(mesh))
    neighbours = neighbours.T @ neighbours
    for _ in range(2):
        leverages = neighbours @ leverages / neighbours.sum(axis=1)
    return leverages


def is_crowded(shares: Floats) -> bool:
    """Whether a finer mesh would follow the data better, given the `crowding`."""
    return bool(np.mean(shares > _CROWDED) > _LEAST_CROWDED)


def finer_mesh(mesh: geometry.Mesh, shares: Floats, points: Floats, domain: Any) -> geometry.Mesh:
    """A new mesh, finer where the `crowding` is high; or the same one, if that would gain little.

    Splitting the old triangles would spoil their shapes, and with them the prior.
    """
    growth = np.clip(shares / _WANTED, 1.0, _MOST_GROWTH)
    size = int(min(growth.sum(), _MOST_PER_POINT * len(points), _MOST_VERTICES))
    if not is_crowded(shares) or size < _LEAST_GROWTH * len(shares):
        return mesh
    ends, lengths = abs(edge_differences(mesh)).T, edge_lengths(mesh)
    lengths = ends @ lengths / ends.sum(axis=1) / np.sqrt(growth)
    return geometry.graded_mesh(points, size, domain, (mesh.vertices, lengths))


def wide_prior(mesh: geometry.Mesh, jumps: sparse.csr_array) -> Prior:
    """Penalties on the second derivatives, the first and the third: bending, stretching, twisting.

    With a precision each, they span the smoothness of Matern's fields, from terrain to pressure.
    """
    rises, areas = edge_differences(mesh), vertex_areas(mesh)
    areas, count = areas / np.median(areas), jumps.shape[0]
    laplacian = sparse.diags_array(1 / areas) @ (abs(rises[:count]).T @ jumps)
    is_inner = ~np.isin(mesh.edges, mesh.boundary_edges).any(axis=1)
    rows = [jumps, rises, (rises @ laplacian)[is_inner]]
    kinds = np.repeat(np.arange(len(rows)), [part.shape[0] for part in rows])
    weights = np.array([kinds == kind for kind in np.unique(kinds)], np.float64)
    weights[0, :count] = np.sqrt(np.median(areas) / areas[mesh.edges[:count]].mean(axis=1))
    pins = np.unique(geometry.components(mesh), return_index=True)[1]
    return Prior(sparse.vstack(rows, format="csr"), weights, len(areas) - len(pins), pins)


def isolation(mesh: geometry.Mesh, points: Floats) -> Isolation:
    """The distances of the points from the others, and of the vertices from the points."""
    from scipy.spatial import KDTree

    keys, first, codes = np.unique(points @ [1, 1j], return_index=True, return_inverse=True)
    tree, ranks = KDTree(points[first]), np.arange(1, min(_NEIGHBOURS, len(keys) - 1) + 1)
    around = np.arange(1, min(2 * _NEIGHBOURS, len(keys)) + 1)
    distances, nearest = tree.query(_stepped_out(mesh), around)
    gaps, others = tree.query(points[first], ranks + 1)
    of_points, neighbours = _harmonic(gaps)[codes], first[others][codes]
    return Isolation(of_points, _harmonic(distances[:, : len(ranks)]), first[nearest], neighbours)


def _stepped_out(mesh: geometry.Mesh) -> Floats:
    """The vertices, with those on the boundary an edge further out: they stand for the outside."""
    places, ends = mesh.vertices.copy(), mesh.boundary_edges
    outwards = (places[ends[:, 1]] - places[ends[:, 0]])[:, ::-1] * [1, -1]
    np.add.at(places, ends.ravel(), np.repeat(outwards, 2, axis=0) / 2)
    return places


def _harmonic(distances: Floats) -> Floats:
    """About the least of each row's, and smooth."""
    with np.errstate(divide="ignore"):
        return np.sum(distances**-2.0, axis=1) ** -0.5
