"""Preprocessing must give the optimum of all rows, whatever the subsample looks like."""

import numpy as np
import pytest
from scipy import sparse

import triqr
from tests.oracle import check_loss, highs


def problem(kind, n=20_000):
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(n), rng.normal(size=(n, 3))])
    noise, options = rng.normal(size=n), {"tau": 0.3}
    match kind:
        case "weights":
            options["weights"] = rng.lognormal(0, 2, n) * (rng.random(n) < 0.9)
        case "low" | "high":
            options["tau"] = 0.001 if kind == "low" else 0.999
        case "heavy tails":
            X[:, 1], noise = rng.standard_cauchy((2, n))
        case "sorted":
            X[:, 1] = np.sort(X[:, 1])
            noise = np.sort(noise)
        case "rare dummy":
            X[:, 3] = np.isin(np.arange(n), [5, 77, n - 9])
        case "ties":
            X, noise = X.round(), noise.round()
        case "exact":
            noise *= 0
        case "constrained":
            options["constraints"] = np.array([[0.0, -1, 0, 0]]), np.array([0.5])
        case "tau per row":
            options["tau"] = rng.uniform(0.1, 0.9, n)
    return X, X @ [1, 2, 3, 40] + noise, options


KINDS = ["plain", "weights", "low", "high", "heavy tails", "sorted", "rare dummy", "ties", "exact"]


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("kind", [*KINDS, "constrained", "tau per row"])
def test_equals_the_solution_on_all_rows(kind, storage):
    X, y, options = problem(kind)
    found = triqr.solve(storage(X), y, method="preprocess", **options)
    whole = triqr.solve(X, y, method="interior", **options)
    assert found.converged
    loss = check_loss(y - X @ found.coef, options["tau"], options.get("weights", 1.0))
    assert loss == pytest.approx(whole.objective, rel=2e-7, abs=1e-6)


@pytest.mark.parametrize("n", [5, 60, 2000])
def test_short_problems_agree_with_highs(n):
    X, y, _ = problem("heavy tails", n)
    assert triqr.solve(X, y, method="preprocess").objective == pytest.approx(highs(X, y), rel=2e-7)


def test_is_chosen_for_long_problems_and_reproducible():
    X, y, _ = problem("plain", 100_000)
    first, second = triqr.solve(X, y), triqr.solve(X, y)
    assert first.method == "preprocess"
    assert np.array_equal(first.coef, second.coef)
    assert triqr.solve(X[:300], y[:300]).method == "interior"


def test_is_chosen_for_long_penalized_fits():
    x, y, noise = np.random.default_rng(0).random((3, 100_000))
    fit = triqr.triogram(x, y, x * y + noise, lam=1, mesh=50)
    whole = triqr.triogram(x, y, x * y + noise, lam=1, mesh=50, method="interior")
    assert fit.solution.method == "preprocess"
    assert fit.objective == pytest.approx(whole.objective, rel=2e-7)
