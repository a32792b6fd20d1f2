"""The quantile process against HiGHS and duality."""

import numpy as np
import pytest

import triqr
from tests.oracle import check_loss, highs
from triqr.solver.simplex.method import Vertex
from triqr.solver.simplex.process import trace


def sample(n=60, p=3, seed=0):
    rng = np.random.default_rng(seed)
    return np.column_stack([np.ones(n), rng.normal(size=(n, p - 1))]), 2 * rng.normal(size=n)


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("columns", [[0, 1, 2], [1, 2], [0, 1, 1, 2]])
@pytest.mark.parametrize("weights", [np.ones(60), np.arange(60) % 4])
def test_is_optimal_everywhere(ties, columns, weights):
    X, y = (part.round() if ties else part for part in sample())
    X = X[:, columns]
    process = trace(X, y, weights)
    taus = process.taus
    assert (taus[0], taus[-1], len(taus)) == (0, 1, len(process.coefs) + 1)
    assert np.diff(taus).min() > 1e-9
    assert np.abs(np.diff(process.coefs, axis=0)).max(axis=1).min() > 1e-9
    for tau in (0.01, 0.5, 0.77):
        assert process.objective_at(tau) == pytest.approx(highs(X, y, tau, weights), rel=1e-10)
    levels = np.concatenate([taus, (taus[1:] + 2 * taus[:-1]) / 3])
    duals = weights * (process.rank_scores(levels) - 1 + levels[:, None])
    pairs = zip(process.coef_at(levels), levels, strict=True)
    losses = [check_loss(y - X @ coef, tau, weights) for coef, tau in pairs]
    assert duals @ X == pytest.approx(0, abs=1e-10)
    assert duals @ y == pytest.approx(losses, abs=1e-10)
    assert process.objective_at(levels) == pytest.approx(losses, abs=1e-10)


def test_agrees_with_solve():
    X, y = sample(500, 5)
    process = trace(X * [1, 1e-8, 1e8, 1, 1], y * 1e-50)
    for tau in (0.003, 0.41, 0.95):
        found = triqr.solve(X, y, tau=tau, method="simplex")
        assert process.coef_at(tau) * [1, 1e-8, 1e8, 1, 1] * 1e50 == pytest.approx(found.coef)
        assert process.rank_scores(tau) == pytest.approx(found.dual + 1 - tau, abs=1e-9)


def test_one_sample_gives_order_statistics_and_ranks():
    y = np.random.default_rng(0).permutation(20)
    process = trace(np.ones((20, 1)), y)
    assert process.taus == pytest.approx(np.linspace(0, 1, 21))
    assert process.coefs.ravel().tolist() == list(range(20))
    assert 20 * np.trapezoid(process.rank_scores(), process.taus, axis=0) == pytest.approx(y + 0.5)


@pytest.mark.parametrize("X", [np.eye(3), np.zeros((3, 2))])
def test_a_single_interval(X):
    assert trace(X, [1.0, -2.0, 3.0]).taus.tolist() == [0, 1]


@pytest.mark.parametrize("tau", [-0.1, 50, np.nan])
def test_tau_out_of_range(tau):
    with pytest.raises(ValueError, match="between 0 and 1"):
        trace(*sample()).coef_at(tau)


def test_ties_keep_their_order_from_one_tau_to_the_next(monkeypatch):
    pivots, optimize = [], Vertex.optimize
    monkeypatch.setattr(Vertex, "optimize", lambda *given: pivots.append(optimize(*given)))
    rng = np.random.default_rng(0)
    X = np.column_stack([np.eye(15)[rng.integers(0, 15, 600)], rng.integers(0, 3, 600)])
    trace(X, rng.poisson(1, 600))
    assert sum(pivots) < 3 * 600
