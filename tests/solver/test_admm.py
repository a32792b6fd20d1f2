"""ADMM reaches the optimum, and says truthfully how far off it is before that."""

import numpy as np
import pytest
from scipy import sparse

import triqr
from tests.oracle import highs
from triqr.linalg.normal import Normal


def sample(n=200, p=5):
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(n), rng.normal(size=(n, p - 1))])
    return X, X.sum(axis=1) + rng.standard_t(3, n)


CONSTRAINTS = np.array([[0, 1.0, 0, 0, 0], [0, 0, -1, 1, 0], [1, 0, 0, 0, 1]]), np.array([2, 1, -9])


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("constraints", [None, CONSTRAINTS])
def test_agrees_with_highs(form, ties, constraints):
    X, y = (part.round() if ties else part for part in sample())
    tau, weights = np.linspace(0.1, 0.6, 200), np.arange(200) % 4
    options = {"tau": tau, "weights": weights, "constraints": constraints}
    found = triqr.solve(form(X), y, method="admm", **options)
    assert found.objective == pytest.approx(highs(X, y, **options), rel=1e-7)


@pytest.mark.parametrize("max_iter", [5, 30, 100])
@pytest.mark.parametrize("constraints", [None, (CONSTRAINTS[0], np.full(3, -9.0))])
def test_the_gap_is_a_proven_and_useful_bound(max_iter, constraints):
    X, y = sample(1000)
    with pytest.warns(triqr.ConvergenceWarning, match="iteration limit"):
        found = triqr.solve(X, y, constraints=constraints, method="admm", max_iter=max_iter)
    assert found.iterations == max_iter
    R = constraints[0] if constraints else np.zeros((0, 5))
    assert X.T @ found.dual + R.T @ found.multipliers == pytest.approx(0, abs=1e-6)
    assert 1 - highs(X, y, constraints=constraints) / found.objective <= found.gap < 2 / max_iter


def test_units_do_not_change_the_work():
    X, y = sample()
    plain = triqr.solve(X, y, method="admm", tol=1e-4)
    scaled = triqr.solve(X * [1e-8, 1, 1e8, 1, 1], y * 1e60, weights=1e-9, method="admm", tol=1e-4)
    assert scaled.iterations == plain.iterations < triqr.solve(X, y, method="admm").iterations


def test_factors_once(monkeypatch):
    calls, factorize = [], Normal.factorize
    monkeypatch.setattr("triqr.linalg.rank._plainly_full", lambda *_: True)
    monkeypatch.setattr(Normal, "factorize", lambda *given: calls.append(factorize(*given)))
    triqr.solve(*sample(), constraints=CONSTRAINTS, method="admm")
    assert len(calls) == 1
