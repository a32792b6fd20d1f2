import numpy as np
import shapely
from matplotlib.tri import LinearTriInterpolator, Triangulation
from numpy.testing import assert_allclose, assert_array_equal

from triqr.geometry import Mesh, graded_mesh, interpolation


def test_values_match_matplotlib(mesh, rng):
    values, points = rng.normal(size=len(mesh.vertices)), rng.uniform(-0.2, 1.2, (2000, 2))
    surface = LinearTriInterpolator(Triangulation(*mesh.vertices.T, mesh.triangles), values)
    expected = surface(*points.T)
    rows, inside = interpolation(mesh, points)
    assert_array_equal(inside, ~expected.mask)
    assert_allclose((rows @ values)[inside], expected.compressed(), atol=1e-10)


def test_vertices_give_the_identity(mesh):
    rows, inside = interpolation(mesh, mesh.vertices)
    assert inside.all()
    assert rows.nnz == len(mesh.vertices)
    assert_array_equal(rows.toarray(), np.eye(len(mesh.vertices)))


def test_points_outside_go_to_the_nearest_point_of_the_mesh(survey, rng):
    domain, observed = survey
    mesh = graded_mesh(observed, 150, domain)
    region = shapely.union_all(shapely.polygons(mesh.vertices[mesh.triangles]))
    points = rng.uniform(-2, 3, (1000, 2))
    rows, inside = interpolation(mesh, points)
    distances = shapely.distance(region, shapely.points(points))
    assert_allclose(np.hypot(*(rows @ mesh.vertices - points).T), distances, atol=1e-12)
    assert_array_equal(inside, distances == 0)


def test_the_boundary_is_inside_despite_rounding(rng):
    mesh = Mesh(rng.random((20, 2)) + np.array([500_000, 6_220_000]))
    start, end = mesh.vertices[mesh.boundary_edges.T]
    points = start + rng.random((50, 1, 1)) * (end - start)
    assert interpolation(mesh, points.reshape(-1, 2))[1].all()


def test_no_points(mesh):
    rows, inside = interpolation(mesh, np.empty((0, 2)))
    assert (rows.shape, inside.shape) == ((0, len(mesh.vertices)), (0,))
