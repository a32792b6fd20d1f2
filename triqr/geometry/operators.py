"""Linear operators on the vertex values of a piecewise linear function."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from triqr._core.arrays import Floats, Indices
from triqr._core.jit import exact_kernel
from triqr.geometry.mesh import Mesh


def gradient_jumps(mesh: Mesh) -> csr_array:
    """Return the operator whose absolute values sum to the total variation of the gradient.

    Returns
    -------
    csr_array of shape (e_i, k)
        A row for each of ``mesh.interior_edges``. Applied to vertex values, it gives the edge's
        length times the norm of the gradient's jump across it, positive where the bend is convex.
    """
    coefficients = np.empty(mesh.interior_edges.shape)
    _fill_jumps(mesh.vertices, mesh.interior_edges, coefficients)
    return sparse_rows(coefficients, mesh.interior_edges, len(mesh.vertices))


def edge_lengths(mesh: Mesh) -> Floats:
    """Return the length of each of ``mesh.edges``."""
    return np.hypot(*(mesh.vertices[mesh.edges[:, 0]] - mesh.vertices[mesh.edges[:, 1]]).T)


def vertex_areas(mesh: Mesh) -> Floats:
    """Return a third of the area of the triangles round each vertex."""
    return np.bincount(mesh.triangles.ravel(), np.repeat(mesh.areas, 3)) / 3


def edge_differences(mesh: Mesh) -> csr_array:
    """Return the operator that gives the rise along each of ``mesh.edges``.

    On well-shaped triangles of any size, its squares sum to a multiple of the squared gradient's
    integral.
    """
    return sparse_rows(np.tile([-1.0, 1.0], (len(mesh.edges), 1)), mesh.edges, len(mesh.vertices))


def gradients(mesh: Mesh, values: ArrayLike) -> Floats:
    """Return the gradient on each triangle, shape (t, 2), given vertex values of shape (k,)."""
    heights = vertex_values(mesh, values)[mesh.triangles]
    corners = mesh.vertices[mesh.triangles]
    rise, run = heights[:, 1:] - heights[:, :1], corners[:, 1:] - corners[:, :1]
    along_contour = rise[:, 1:] * run[:, 0] - rise[:, :1] * run[:, 1]
    return along_contour[:, ::-1] * [-1, 1] / (2 * mesh.areas[:, None])


def vertex_values(mesh: Mesh, values: ArrayLike) -> Floats:
    """Return `values` as a float array, checked to hold one number per vertex."""
    array = np.asarray(values, dtype=np.float64)
    if array.shape != (len(mesh.vertices),):
        raise ValueError(f"expected {len(mesh.vertices)} vertex values, got shape {array.shape}")
    return array


def sparse_rows(entries: Floats, columns: Indices, n_columns: int) -> csr_array:
    """Build a canonical CSR array from rows of equal length, taking over `entries`."""
    n_rows, width = entries.shape
    index_type = np.int32 if entries.size < 2**31 else np.int64
    starts = np.arange(0, entries.size + 1, width, dtype=index_type)
    matrix = csr_array(
        (entries.ravel(), columns.astype(index_type).ravel(), starts), (n_rows, n_columns)
    )
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


@exact_kernel
def _fill_jumps(vertices: Floats, edges: Indices, out: Floats) -> None:
    """Sum, over both sides, the slope from the foot of the apex on the edge up to the apex."""
    for i in range(len(edges)):
        a, b = edges[i, 0], edges[i, 1]
        ex, ey = vertices[b, 0] - vertices[a, 0], vertices[b, 1] - vertices[a, 1]
        squared_length = ex * ex + ey * ey
        out[i, 0] = out[i, 1] = 0.0
        for side in range(2, 4):
            apex = edges[i, side]
            wx, wy = vertices[apex, 0] - vertices[a, 0], vertices[apex, 1] - vertices[a, 1]
            length_over_height = squared_length / abs(ex * wy - ey * wx)
            foot = (wx * ex + wy * ey) / squared_length
            out[i, 0] -= length_over_height * (1.0 - foot)
            out[i, 1] -= length_over_height * foot
            out[i, side] = length_over_height
