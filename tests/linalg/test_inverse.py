"""The selected inverse against a dense one."""

import numpy as np
import pytest
from scipy import sparse

from triqr.linalg.cholesky.backends import INVERTIBLE
from triqr.linalg.design import Design
from triqr.linalg.hessian import DenseHessian, SparseHessian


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


def test_a_tall_design_is_taken_in_pieces(r):
    matrix, q = sparse.random_array((30_000, 8), density=0.3, rng=r).tocsr(), r.random(30_000)
    normal, dense = Design(matrix).normal(INVERTIBLE), matrix.toarray()
    normal.factorize(q)
    variances = np.sum(dense @ np.linalg.inv(dense.T * q @ dense) * dense, axis=1)
    assert len(normal._pieces) == 3
    assert normal.row_variances() == pytest.approx(variances)


@pytest.mark.parametrize("kind", [DenseHessian, SparseHessian])
def test_a_hessian_is_assembled_once_and_factored_under_any_prior(r, kind):
    X = sparse.random_array((300, 40), density=0.1, rng=r).toarray()
    D = np.diff(np.eye(40), 2, axis=0)
    hessian, weights = kind(Design(sparse.csr_array(np.vstack([X, D])), 300)), r.random(300)
    gram = hessian.gram(weights)
    for level, precisions in zip((0.5, 30.0), r.lognormal(size=(2, 38)), strict=True):
        hessian.factorize(gram, level, precisions)
        inverse = np.linalg.inv(level * X.T * weights @ X + D.T * precisions @ D)
        assert hessian.solve(X[0]) == pytest.approx(inverse @ X[0], abs=1e-10)
        assert hessian.variances(True) == pytest.approx(np.diag(X @ inverse @ X.T))
        assert hessian.variances(False) == pytest.approx(np.diag(D @ inverse @ D.T))
        assert np.log(hessian.pivots()).sum() == pytest.approx(-np.linalg.slogdet(inverse)[1])
