"""Our numeric factor and solves against dense algebra, for every shape of elimination tree."""

import numpy as np
import pytest
from scipy import sparse

from triqr._core import team
from triqr.linalg.cholesky.cvxopt import CvxoptFactor
from triqr.linalg.cholesky.dense import DenseFactor
from triqr.linalg.cholesky.supernodal import SupernodalFactor


def grid(side):
    line = sparse.diags_array([1.0, 1.0, 1.0], offsets=[0, 1, 2], shape=(side, side))
    return sparse.kron(line, line)


def linked_blocks(size):
    """Dense blocks, wider than a panel, that meet in a dense border."""
    blocks = sparse.block_diag([np.ones((size, size))] * 3 + [np.ones((250, 250))], format="lil")
    blocks[:size, -250:] = blocks[size : 2 * size, -250::2] = blocks[2 * size :, -130:] = 1
    return blocks


PATTERNS = {
    "one column": lambda: sparse.eye_array(1),
    "diagonal": lambda: sparse.eye_array(50),
    "chain": lambda: sparse.eye_array(900) + sparse.eye_array(900, k=1),
    "star": lambda: sparse.hstack([sparse.eye_array(300, 299), np.ones((300, 1))]),
    "grid": lambda: grid(31),
    "forest": lambda: sparse.block_diag([grid(13), grid(5), sparse.eye_array(3), grid(17)]),
    "dense": lambda: np.ones((261, 261)),
    "wide panels": lambda: linked_blocks(270),
    "random": lambda: sparse.random_array((700, 700), density=0.01, rng=1),
}


@pytest.mark.parametrize("name", ["grid", "dense", "wide panels", "random"])
def test_the_selected_inverse_and_a_pivot_that_is_no_number(name):
    factor, _, pattern, matrix = factor_of(name)
    assert factor.factorize()
    expected = np.linalg.inv(matrix)[pattern.tocoo().coords]
    np.testing.assert_allclose(factor.selected_inverse(), expected, atol=1e-13)
    for slot in (0, len(expected) // 2, -1):
        factor.values[slot], value = np.nan, factor.values[slot]
        assert not factor.factorize()
        factor.values[slot] = value


def factor_of(name):
    pattern = sparse.csc_array(PATTERNS[name]())
    pattern = sparse.triu(pattern + pattern.T + sparse.eye_array(pattern.shape[0]), format="csc")
    pattern.data = np.random.default_rng(0).normal(size=pattern.nnz)
    matrix = pattern.toarray() + sparse.triu(pattern, 1).toarray().T
    np.fill_diagonal(matrix, np.abs(matrix).sum(axis=1) + 1)
    cholmod = CvxoptFactor(pattern, supernodal=True)
    factor = SupernodalFactor(pattern, cholmod.supernodes())
    factor.values[:] = cholmod.values[:] = matrix[pattern.tocoo().coords]
    return factor, cholmod, pattern, matrix


@pytest.fixture(scope="module")
def inverses():
    return {}


@pytest.mark.parametrize("count", [1, 2, 5])
@pytest.mark.parametrize("name", PATTERNS)
def test_it_agrees_with_dense_algebra_and_cholmod(name, count, threads, inverses):
    factor, cholmod, pattern, matrix = factor_of(name)
    rhs = np.random.default_rng(1).normal(size=(len(matrix), 67))
    if name not in inverses:
        inverses[name] = np.linalg.inv(matrix)
    inverse = inverses[name]
    threads(count)
    with team.team():
        assert team.shares(1e9) == count
        assert all(one.factorize() for one in (factor, factor, cholmod))
        np.testing.assert_allclose(factor.solve(rhs[:, 0]), inverse @ rhs[:, 0], atol=1e-13)
        np.testing.assert_allclose(factor.solve(rhs), inverse @ rhs, atol=1e-13)
    np.testing.assert_allclose(factor.pivots(), cholmod.pivots(), rtol=1e-12)
    expected = inverse[pattern.tocoo().coords]
    np.testing.assert_allclose(factor.selected_inverse(), expected, atol=1e-13)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("name", ["grid", "dense", "wide panels"])
def test_a_negative_pivot_is_reported_and_leaves_no_trace(name, count, threads):
    factor, _, pattern, matrix = factor_of(name)
    threads(count)
    for slot in (pattern.indptr[1:] - 1)[[0, len(matrix) // 2, -1]]:
        factor.values[slot] *= -1
        assert not factor.factorize()
        factor.values[slot] *= -1
    assert factor.factorize()
    np.testing.assert_allclose(matrix @ factor.solve(np.ones(len(matrix))), 1.0)


@pytest.mark.parametrize("name", ["one column", "diagonal", "star"])
def test_the_dense_factor(name):
    _, cholmod, pattern, matrix = factor_of(name)
    factor, inverse = DenseFactor(pattern), np.linalg.inv(matrix)
    factor.values[:] = cholmod.values
    assert factor.factorize()
    np.testing.assert_allclose(factor.solve(np.eye(len(matrix))), inverse, atol=1e-13)
    np.testing.assert_allclose(factor.selected_inverse(), inverse[pattern.tocoo().coords])
    assert np.log(factor.pivots()).sum() == pytest.approx(np.linalg.slogdet(matrix)[1])
    for pivot in (-1.0, np.nan):
        factor.values[-1] = pivot
        assert not factor.factorize()
