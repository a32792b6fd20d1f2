import numpy as np
import pytest
import shapely
from numpy.testing import assert_array_equal

from triqr.geometry import Mesh, interpolation, level_set, outline

GRID = Mesh(np.mgrid[-3:4, -3:4].reshape(2, -1).T)


def test_outline_of_a_delaunay_mesh_is_the_hull(mesh):
    assert outline(mesh).equals(shapely.multipoints(mesh.vertices).convex_hull)


def test_level_set_holds_just_the_points_within_the_limits(mesh, rng):
    values, points = rng.normal(size=len(mesh.vertices)), rng.random((5000, 2))
    region = level_set(mesh, values, -0.3, 0.8)
    rows, inside = interpolation(mesh, points)
    expected = inside & (rows @ values >= -0.3) & (rows @ values <= 0.8)
    assert region.is_valid
    assert_array_equal(shapely.contains_xy(region, *points.T), expected)
    assert all(part.exterior.is_ccw for part in region.geoms)
    assert not any(hole.is_ccw for part in region.geoms for hole in part.interiors)


@pytest.mark.parametrize(
    ("lower", "upper", "area"),
    [(0, 0, 18), (1, 1, 0), (1, 2, 6), (0.25, 0.5, 1.5), (0, np.inf, 36), (3, 9, 0), (7, 9, 0)],
)
def test_levels_through_vertices_and_plateaus(lower, upper, area):
    region = level_set(GRID, np.maximum(GRID.vertices[:, 0], 0), lower, upper)
    assert region.geom_type == "MultiPolygon"
    assert region.is_valid
    assert region.area == pytest.approx(area)


def test_limits_must_be_in_order():
    with pytest.raises(ValueError, match="must not exceed"):
        level_set(GRID, GRID.vertices[:, 0], 1, 0)
