"""The selected inverse against a dense one."""

import numpy as np
import pytest
from scipy import sparse

from triqr.linalg.cholesky.backends import INVERTIBLE
from triqr.linalg.design import Design


@pytest.mark.parametrize("layout", ["sparse", "dense", "unknown"])
@pytest.mark.parametrize(("width", "per_row"), [(1, 1), (7, 2), (150, 2), (400, 3)])
def test_row_variances(monkeypatch, layout, width, per_row):
    if layout == "unknown":
        monkeypatch.setattr("triqr.linalg.cholesky.supernodes.Supernodes.of", lambda *_: None)
    rng = np.random.default_rng(width)
    rows = np.repeat(np.arange(2 * width), per_row)
    columns = (rows // 2 + rng.integers(0, 25, len(rows))) % width
    X = sparse.vstack(
        [
            sparse.eye_array(width),
            sparse.csr_array((rng.normal(size=len(rows)), (rows, columns)), (2 * width, width)),
        ]
    )
    dense = X.toarray()
    normal = Design(dense if layout == "dense" else X).normal(INVERTIBLE)
    for q in rng.lognormal(size=(2, 3 * width)):
        normal.factorize(q)
        expected = np.diag(dense @ np.linalg.inv(dense.T * q @ dense) @ dense.T)
        np.testing.assert_allclose(normal.row_variances(), expected, rtol=1e-9)
        np.testing.assert_allclose(normal.row_variances(width), expected[width:], rtol=1e-9)


def test_a_tall_design_is_taken_in_pieces(r):
    matrix, q = sparse.random_array((30_000, 8), density=0.3, rng=r).tocsr(), r.random(30_000)
    normal, dense = Design(matrix).normal(INVERTIBLE), matrix.toarray()
    normal.factorize(q)
    variances = np.sum(dense @ np.linalg.inv(dense.T * q @ dense) * dense, axis=1)
    assert len(normal._pieces) == 3
    assert normal.row_variances(12_345) == pytest.approx(variances[12_345:])
