"""Many responses in one call equal the same responses one by one."""

import numpy as np
import pytest
from scipy import sparse

import triqr
from tests.oracle import highs
from triqr.solver import batch


def sample(n=40, p=3, k=6):
    rng = np.random.default_rng(0)
    return np.column_stack([np.ones(n), rng.normal(size=(n, p - 1))]), rng.normal(size=(n, k))


@pytest.mark.parametrize("method", ["auto", "simplex", "interior"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("constraints", [None, (np.eye(4)[1:2], np.array([0.5]))])
def test_agrees_with_highs(method, form, constraints):
    X, Y = sample()
    X, Y = X[:, [0, 1, 2, 2]].round(), Y.round()
    tau, weights = np.linspace(0.2, 0.8, 40), np.arange(40) % 3
    options = {"tau": tau, "weights": weights, "constraints": constraints}
    found = triqr.solve(form(X), Y, method=method, **options)
    assert found.converged is True
    assert found.redundant == (3,)
    assert found.objective == pytest.approx([highs(X, y, **options) for y in Y.T], rel=2e-7)
    assert found.residuals == pytest.approx(Y - X @ found.coef)
    R = constraints[0] if constraints else np.zeros((0, 4))
    assert X.T @ found.dual + R.T @ found.multipliers == pytest.approx(0, abs=1e-6)
    assert found.gap.shape == found.iterations.shape == (6,)


def test_thousands_of_responses_need_no_single_solve(monkeypatch):
    monkeypatch.delattr(batch, "solve_problem")
    X, Y = sample(90, 4, 3000)
    Y[:, 0], Y[:, 1], Y[:, 2], Y[:, 3] = 0.0, 7.0, 1e-90 * Y[:, 2], Y[:, 3].round()
    weights = np.arange(90) % 4
    found = triqr.solve(X, Y, tau=0.8, weights=weights)
    assert found.method == "simplex"
    assert np.take_along_axis(found.residuals, found.basis, 0) == pytest.approx(0, abs=1e-12)
    for k in (0, 1, 2, 3, 1500, 2999):
        alone = triqr.solve(X, Y[:, k], tau=0.8, weights=weights, method="simplex")
        assert found.coef[:, k] == pytest.approx(alone.coef, rel=1e-12, abs=0)


def test_uncertified_responses_are_solved_again(monkeypatch):
    def spoiled(*arguments):
        coefs, *rest = original(*arguments)
        coefs[2] += 1e-3
        return coefs, *rest

    original = batch.simplex_each
    monkeypatch.setattr(batch, "simplex_each", spoiled)
    X, Y = sample()
    found = triqr.solve(X, Y)
    assert (found.method, found.basis) == ("simplex+interior", None)
    assert found.objective == pytest.approx([highs(X, y) for y in Y.T], rel=2e-7)


def test_one_column_keeps_its_axis():
    found = triqr.solve(*sample(k=1))
    assert (found.coef.shape, found.dual.shape, found.objective.shape) == ((3, 1), (40, 1), (1,))


def test_a_design_of_zeros():
    _, Y = sample()
    assert triqr.solve(np.zeros((40, 2)), Y).objective == pytest.approx(np.abs(Y).sum(axis=0) / 2)


def test_one_warning_for_the_worst_status():
    X, Y = sample()
    Y[:, 0] = 0.0
    with pytest.warns(triqr.ConvergenceWarning) as caught:
        found = triqr.solve(X, Y, method="simplex", max_iter=1)
    assert len(caught) == 1
    assert found.status == "iteration limit"


@pytest.mark.parametrize(
    ("Y", "message"),
    [
        (np.zeros((40, 0)), "at least one column"),
        (np.zeros((6, 40)), r"40 rows.*\(6, 40\)"),
        (np.zeros((40, 2, 2)), "shape"),
        (np.where(np.eye(40, 3, -5), np.nan, 1.0), "NaN in row 5"),
    ],
)
def test_bad_responses(Y, message):
    with pytest.raises(ValueError, match=message):
        triqr.solve(sample()[0], Y)
