import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import ConvexHull

from triqr.geometry import Mesh

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]


def test_connectivity_obeys_euler_and_fills_the_hull(mesh):
    hull = ConvexHull(mesh.vertices)
    assert len(mesh.vertices) - len(mesh.edges) + len(mesh.triangles) == 1
    assert set(mesh.boundary_edges[:, 0]) == set(hull.vertices)
    assert_allclose(mesh.areas.sum(), hull.volume)


def test_triangles_are_turned_counter_clockwise():
    assert Mesh(SQUARE, [[0, 2, 1], [0, 2, 3]]).triangles.tolist() == [[0, 1, 2], [0, 2, 3]]


def test_mesh_is_immutable_and_owns_its_arrays():
    vertices = np.array(SQUARE, dtype=float)
    mesh = Mesh(vertices)
    vertices[0] = 9
    assert mesh.vertices.tolist() == SQUARE
    with pytest.raises(ValueError, match="read-only"):
        mesh.vertices[0] = 9
    with pytest.raises(AttributeError, match="immutable"):
        mesh.vertices = vertices


def test_pickling_rebuilds_the_same_mesh(mesh):
    copy = pickle.loads(pickle.dumps(mesh))
    assert_array_equal(copy.interior_edges, mesh.interior_edges)
    assert not copy.triangles.flags.writeable


@pytest.mark.parametrize(
    ("vertices", "triangles", "message"),
    [
        ([0, 1, 2], None, "shape"),
        ([[0, 0], [1, 0], [np.nan, 1]], None, "finite"),
        ([*SQUARE, [1, 1]], None, "2 and 4 coincide"),
        (SQUARE, [0, 1, 2], "shape"),
        (SQUARE, [[0.5, 1, 2]], "integer"),
        (SQUARE, [[0, 1, 4]], "from 0 to 3"),
        (SQUARE, [[0, 1, 2]], "vertex 3 belongs to no triangle"),
        (SQUARE, [[0, 1, 2], [0, 3, 3]], "zero area"),
        (SQUARE, [[0, 1, 2], [0, 2, 3], [2, 1, 0]], "duplicate"),
        (SQUARE, [[0, 1, 2], [0, 1, 3]], "overlap"),
        ([*SQUARE, [3, 0]], [[0, 1, 2], [0, 2, 3], [0, 2, 4]], "at most two"),
    ],
)
def test_bad_meshes_are_explained(vertices, triangles, message):
    with pytest.raises(ValueError, match=message):
        Mesh(vertices, triangles)
