import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import Delaunay

from triqr.geometry import data_mesh, gradient_jumps, interpolation, outline
from triqr.geometry.points import merge_radius

UTM = np.array([500_000, 6_220_000])
GRID = np.mgrid[:30, :30].reshape(2, -1).T.astype(float)


@pytest.mark.parametrize("n", [3, 10, 300, 20_000])
def test_triangles_match_qhull_hull_slivers_included(n, rng):
    points = rng.random((n, 2))
    mesh, vertex = data_mesh(points)
    expected = vertex[Delaunay(points).simplices]
    assert_array_equal(mesh.vertices[vertex], points)
    assert set(map(frozenset, mesh.triangles.tolist())) == set(map(frozenset, expected.tolist()))


@pytest.mark.parametrize("angle", [0, 1e-9, 0.3, np.pi / 4, np.pi / 2])
@pytest.mark.parametrize("offset", [0, UTM])
def test_rotated_grids_have_no_slivers(angle, offset):
    rotation = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    mesh, _ = data_mesh(GRID @ rotation + offset)
    assert len(mesh.triangles) == 2 * 29**2
    assert abs(gradient_jumps(mesh)).max() < 2.001


def test_diagonals_do_not_depend_on_the_order_of_the_rows(rng):
    points = np.concatenate([GRID, GRID + 1e-9 * rng.normal(size=GRID.shape)])
    first, second = data_mesh(points)[0], data_mesh(rng.permutation(points))[0]
    assert_array_equal(first.vertices, second.vertices)
    assert_array_equal(first.triangles, second.triangles)


@pytest.mark.parametrize("jitter", [0, 1e-12, 1e-8])
def test_near_duplicates_evaluate_to_their_vertex(jitter, rng):
    points = np.tile(rng.random((40, 2)), (8, 1)) + jitter * rng.normal(size=(320, 2))
    mesh, vertex = data_mesh(points)
    rows, inside = interpolation(mesh, points)
    assert len(mesh.vertices) == 40 or jitter == 1e-8
    assert inside.all()
    assert_array_equal(rows.toarray(), np.eye(len(mesh.vertices))[vertex])


def test_five_points_far_from_the_origin():
    mesh, _ = data_mesh(UTM + np.array([[0, 0], [3, 0], [3, 3], [0, 3], [1, 2]]))
    assert len(mesh.triangles) == 4
    assert mesh.areas.sum() == 9


def test_extra_vertices_join_the_mesh(rng):
    points = rng.random((20, 2))
    mesh, vertex = data_mesh(points, extra=[[2, 2], points[0]])
    assert len(mesh.vertices) == 21
    assert_array_equal(mesh.vertices[vertex], points)


@pytest.mark.parametrize(
    "points", [[[0, 0], [1, 1]], np.ones((5, 2)), UTM + np.outer(np.arange(9), [0.1, 0.7])]
)
def test_points_on_a_line_suggest_a_curve(points):
    with pytest.raises(ValueError, match=r"qss\(x\)"):
        data_mesh(points)


def test_mesh_fills_a_domain_and_keeps_every_point(survey):
    domain, points = survey
    mesh, vertex = data_mesh(points, extra=[[50, 50]], domain=domain)
    assert_allclose(mesh.vertices[vertex], points, atol=1e-7)
    assert len(mesh.vertices) < len(points) + 400
    assert outline(mesh).buffer(merge_radius(mesh.vertices)).covers(domain)
    assert mesh.areas.sum() < 1.1 * domain.area
