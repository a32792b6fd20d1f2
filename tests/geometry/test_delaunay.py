import numpy as np

from triqr.geometry.delaunay import constrained_delaunay


def test_segments_do_not_depend_on_which_c_type_has_32_bits(monkeypatch):
    monkeypatch.setattr(np, "uint32", np.ulong)  # As on Windows.
    square = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
    assert len(constrained_delaunay(square, np.array([[0, 1], [1, 2], [2, 3], [3, 0]]))) == 2
