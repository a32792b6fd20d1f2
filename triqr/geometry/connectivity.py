"""The separate pieces of a mesh, and the functions that are planar on each."""

import numpy as np
from scipy.linalg import null_space
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from triqr._core.arrays import Floats, Indices
from triqr.geometry.mesh import Mesh
from triqr.geometry.operators import sparse_rows


def components(mesh: Mesh) -> Indices:
    """Label each vertex 0, 1, ... by the connected piece it belongs to; shape (k,)."""
    return _label(mesh.edges[:, 0], mesh.edges[:, 1], len(mesh.vertices))


def plane_basis(mesh: Mesh) -> csr_array:
    """Return a basis, of shape (k, q), for the null space of ``gradient_jumps(mesh)``.

    Columns 3 j to 3 j + 2 hold 1, x and y on component j, centred and scaled to unit root mean
    square. If pieces touch at a vertex only, each has its own plane, and the columns are
    instead combinations of those planes that agree at the shared vertices.
    """
    if not _is_pinched(mesh):
        return _planes(mesh.vertices, components(mesh))
    pieces, original = unpinch(mesh)
    planes = _planes(pieces.vertices, components(pieces))
    first_copy = np.unique(original, return_index=True)[1]
    disagreement = planes - planes[first_copy[original]]
    conflicts = disagreement[np.flatnonzero(abs(disagreement).sum(axis=1))].toarray()
    if not len(conflicts):
        return planes[first_copy]
    return planes[first_copy] @ csr_array(null_space(conflicts))


def unpinch(mesh: Mesh) -> tuple[Mesh, Indices]:
    """Give each fan of triangles that meets others only at a vertex its own copy of it.

    Returns the new mesh and, for each of its vertices, the index of the original.
    """
    if not _is_pinched(mesh):
        return mesh, np.arange(len(mesh.vertices))
    start = mesh.triangles.ravel().astype(np.int64)
    end = mesh.triangles[:, [1, 2, 0]].ravel().astype(np.int64)
    previous = mesh.triangles[:, [2, 0, 1]].ravel()
    # Two corners at a vertex are in one fan if a side leaves the one and enters the other.
    leaving, entering = (start * len(mesh.vertices) + other for other in (end, previous))
    _, left, right = np.intersect1d(leaving, entering, assume_unique=True, return_indices=True)
    fan = _label(left, right, len(start))
    fans, triangles = np.unique(start * len(start) + fan, return_inverse=True)
    original = fans // len(start)
    return Mesh(mesh.vertices[original], triangles.reshape(-1, 3)), original


def _is_pinched(mesh: Mesh) -> bool:
    """Tell whether the boundary passes through some vertex twice."""
    return bool(np.bincount(mesh.boundary_edges[:, 0]).max() > 1)


def _label(start: Indices, end: Indices, n_nodes: int) -> Indices:
    graph = coo_array((np.ones(len(start), dtype=bool), (start, end)), shape=(n_nodes, n_nodes))
    return connected_components(graph, directed=False)[1]


def _planes(vertices: Floats, labels: Indices) -> csr_array:
    counts = np.bincount(labels)
    entries = np.ones((len(vertices), 3))
    for axis, coordinate in enumerate((vertices - vertices[0]).T, start=1):
        centred = coordinate - (np.bincount(labels, coordinate) / counts)[labels]
        entries[:, axis] = centred / np.sqrt(np.bincount(labels, centred**2) / counts)[labels]
    columns = np.add.outer(3 * labels, np.arange(3)).astype(np.int32)
    return sparse_rows(entries, columns, 3 * len(counts))
