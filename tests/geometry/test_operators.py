import numpy as np
import pytest
from matplotlib.tri import LinearTriInterpolator, Triangulation
from numpy.testing import assert_allclose

from triqr.geometry import Mesh, components, gradient_jumps, gradients, plane_basis


def test_gradients_match_matplotlib(mesh, rng):
    values = rng.normal(size=len(mesh.vertices))
    surface = LinearTriInterpolator(Triangulation(*mesh.vertices.T, mesh.triangles), values)
    expected = surface.gradient(*mesh.vertices[mesh.triangles].mean(axis=1).T)
    assert_allclose(gradients(mesh, values), np.transpose(expected), rtol=1e-7)


def test_jumps_are_edge_length_times_the_change_of_gradient(mesh, rng):
    values = rng.normal(size=len(mesh.vertices))
    slope = dict(zip(map(frozenset, mesh.triangles), gradients(mesh, values), strict=True))
    expected = [
        np.linalg.norm(mesh.vertices[a] - mesh.vertices[b])
        * np.linalg.norm(slope[frozenset((a, b, c))] - slope[frozenset((a, b, d))])
        for a, b, c, d in mesh.interior_edges
    ]
    assert_allclose(np.abs(gradient_jumps(mesh) @ values), expected, rtol=1e-7)


def test_a_paraboloid_is_convex_on_a_delaunay_mesh(mesh):
    assert (gradient_jumps(mesh) @ (mesh.vertices**2).sum(axis=1) > 0).all()


@pytest.mark.parametrize(("second", "pieces", "rank"), [([4, 5, 6], 2, 6), ([2, 4, 5], 1, 5)])
def test_plane_basis_spans_the_null_space(second, pieces, rank):
    vertices = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [2, 1], [2, 2], [3, 1]]) + 6e6
    mesh = Mesh(vertices[: max(second) + 1], [[0, 1, 2], [0, 2, 3], second])
    basis = plane_basis(mesh).toarray()
    assert components(mesh).max() + 1 == pieces
    assert basis.shape[1] == np.linalg.matrix_rank(basis) == rank
    assert_allclose(gradient_jumps(mesh) @ basis, 0, atol=1e-12)
