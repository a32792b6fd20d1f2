import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal

from triqr.geometry import components, graded_mesh, interpolation, outline, plane_basis

CLOUDS = {
    "uniform": lambda rng: rng.random((1000, 2)),
    "three points": lambda rng: rng.random((3, 2)),
    "strip": lambda rng: rng.random((500, 2)) * [1, 1e-5],
    "heavy tails": lambda rng: rng.standard_t(2, (1000, 2)),
    "two towns": lambda rng: rng.normal(0, 0.01, (600, 2)) + rng.integers(2, size=(600, 1)),
}


def smallest_angles(mesh):
    corners = mesh.vertices[mesh.triangles] @ [1, 1j]
    ratio = (np.roll(corners, 1, axis=1) - corners) / (np.roll(corners, 2, axis=1) - corners)
    return np.angle(ratio, deg=True).min(axis=1)


@pytest.mark.parametrize("cloud", CLOUDS)
@pytest.mark.parametrize("size", [10, 100, 1000])
def test_mesh_has_the_size_covers_the_points_and_is_well_shaped(cloud, size, rng):
    points = CLOUDS[cloud](rng)
    mesh = graded_mesh(points, size)
    assert len(mesh.vertices) == pytest.approx(size, rel=0.25)
    assert interpolation(mesh, points)[1].all()
    if size >= 100:
        assert smallest_angles(mesh).min() > 10
        assert np.median(smallest_angles(mesh)) > 30


def test_a_cluster_gets_far_more_vertices_than_its_area_would(rng):
    points = np.concatenate([rng.random((500, 2)), 0.5 + 0.02 * rng.random((500, 2))])
    vertices = graded_mesh(points, 400).vertices
    assert (np.abs(vertices - 0.51).max(axis=1) < 0.015).sum() > 40


def test_order_repeats_shift_and_scale_do_not_matter(rng):
    points = rng.normal(size=(800, 2))
    mesh = graded_mesh(points, 150)
    moved = graded_mesh(rng.permutation(np.concatenate([points, points[:99]])) * 370 + 6e6, 150)
    assert_array_equal(moved.triangles, mesh.triangles)
    assert_allclose((moved.vertices - 6e6) / 370, mesh.vertices, atol=1e-9)


def test_mesh_covers_a_domain_and_keeps_its_topology(survey):
    domain, points = survey
    mesh = graded_mesh(points, 300, domain)
    parts = shapely.get_parts(domain)
    holes = shapely.get_num_interior_rings(parts).sum()
    assert len(mesh.vertices) == pytest.approx(300, rel=0.25)
    assert interpolation(mesh, points)[1].all()
    assert outline(mesh).buffer(1e-7).covers(domain)
    assert mesh.areas.sum() < 1.15 * domain.area
    assert components(mesh).max() + 1 == len(parts) == plane_basis(mesh).shape[1] / 3
    assert len(mesh.vertices) - len(mesh.edges) + len(mesh.triangles) == len(parts) - holes
    assert np.median(smallest_angles(mesh)) > 40


@pytest.mark.parametrize("size", [20, 300])
def test_a_narrow_winding_inlet_is_not_bridged(size, rng):
    y = np.linspace(0.1, 1.1, 400)
    river = np.column_stack([0.5 + 0.1 * np.sin(8 * y), y])
    domain = shapely.box(0, 0, 1, 1) - shapely.LineString(river).buffer(0.002)
    points = rng.random((500, 2))
    mesh = graded_mesh(points[shapely.contains_xy(domain, *points.T)], size, domain)
    for x, y in river[160:340:10]:
        assert not outline(mesh).covers(shapely.LineString([(x - 0.01, y), (x + 0.01, y)]))


@pytest.mark.parametrize("size", [2, 10.5])
def test_size_must_be_a_count(size, rng):
    with pytest.raises(ValueError, match="integer of at least 3"):
        graded_mesh(rng.random((10, 2)), size)
