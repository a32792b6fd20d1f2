"""The simplex method against HiGHS, on ties, constraints and bad scaling."""

import numpy as np
import pytest
from scipy import sparse

import triqr
from tests.oracle import highs
from triqr._core import memory
from triqr.linalg.design import Design
from triqr.solver.driver import solve_problem
from triqr.solver.problem import Problem
from triqr.solver.settings import Settings


def simplex(X, y, **options):
    return triqr.solve(X, y, method="simplex", **options)


def sample(n=200, p=4, seed=0):
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.ones(n), rng.normal(size=(n, p - 1))])
    return X, X.sum(axis=1) + rng.standard_t(3, n)


@pytest.mark.parametrize("seed", range(60))
def test_agrees_with_highs(seed):
    rng = np.random.default_rng(seed)
    n, p, c = rng.integers(1, 80), rng.integers(1, 8), rng.integers(0, 4)
    X, y = rng.normal(size=(n, p)), 2 * rng.normal(size=n)
    if seed % 3:
        copies = rng.integers(0, n, n)
        X, y = X.round()[copies], y.round()[copies]
    tau = rng.uniform(0.02, 0.98, n) if seed % 2 else 0.5
    weights = rng.integers(0, 4, n) + np.eye(n)[0]
    R = rng.normal(size=(c, p)).round()
    r = R @ rng.normal(size=p).round() - rng.integers(0, 2, c)
    matrix = sparse.csr_array(X) if seed % 5 == 0 else X
    found = simplex(matrix, y, tau=tau, weights=weights, constraints=(R, r))
    assert found.objective == pytest.approx(highs(X, y, tau, weights, (R, r)), rel=1e-10, abs=1e-10)
    assert np.all(R @ found.coef >= r - 1e-10)
    assert X.T @ found.dual + R.T @ found.multipliers == pytest.approx(0, abs=1e-8)
    rows, targets = np.vstack([X, R])[found.basis], np.concatenate([y, r])[found.basis]
    assert rows @ found.coef == pytest.approx(targets, abs=1e-10)
    assert np.linalg.matrix_rank(rows) == len(found.basis) == p - len(found.redundant)


def test_heavy_ties_take_few_pivots():
    rng = np.random.default_rng(1)
    X = np.column_stack([np.ones(3000), rng.integers(0, 2, (3000, 9))])
    y = rng.integers(0, 3, 3000)
    found = simplex(X, y)
    assert found.objective == pytest.approx(highs(X, y), rel=1e-12)
    assert found.iterations < 500


def test_many_pivots_stay_exact():
    found = simplex(*sample(600, 60))
    assert found.iterations > 200
    assert found.gap < 1e-12


@pytest.mark.parametrize(("scale", "shift"), [(1e-200, 0), (1e100, 0), (1, 1e6)])
def test_units(scale, shift):
    X, y = sample()
    found = simplex(X * [1e-9, 1, 1e12, 1e-4], scale * y + shift, tau=0.3)
    assert found.basis.tolist() == simplex(X, y, tau=0.3).basis.tolist()
    assert found.objective / scale == pytest.approx(highs(X, y, 0.3), rel=1e-9)


def test_a_wild_outlier_changes_nothing():
    X, y = sample()
    mild, wild = (simplex(X, np.append(size, y[1:])) for size in (1e3, 1e30))
    assert wild.coef == pytest.approx(mild.coef, rel=1e-13)


@pytest.mark.parametrize("coef", [[0, 0, 0, 0], [0.1, 0, -0.3, 0]])
def test_exact_fit(coef):
    X, _ = sample()
    assert simplex(X, X @ coef).coef == pytest.approx(coef, abs=1e-14)


def test_a_large_multiplier_raises_the_penalty():
    X, y = sample(p=2)
    R, r = np.array([[1.0, 1e-4], [-1.0, 1e-4]]), np.array([1e-3, 1e-3])
    found = simplex(X, y, constraints=(R, r))
    assert found.coef == pytest.approx([0, 10], abs=1e-9)
    assert found.basis.tolist() == [200, 201]


def test_contradictory_constraints_raise():
    with pytest.raises(ValueError, match="contradict"):
        simplex(*sample(p=2), constraints=([[1, 0], [-1, 0]], [1, 1]))


def test_iteration_limit():
    with pytest.warns(triqr.ConvergenceWarning, match="iteration limit"):
        found = simplex(*sample(), max_iter=2)
    assert found.iterations == 2
    assert found.residuals[found.basis] == pytest.approx(0, abs=1e-12)


def test_the_optimum_as_a_start_needs_no_pivot():
    X, y = sample()
    problem = Problem.of(Design(X), y, 0.7)
    assert solve_problem(problem, Settings("simplex"), simplex(X, y, tau=0.7).coef).iterations == 0


def test_a_dense_copy_must_fit(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 10**9)
    with pytest.raises(MemoryError, match="method='auto'"):
        simplex(sparse.eye_array(20_000), np.ones(20_000))
