"""Powell's estimator, against enumeration and the motorette data."""

from itertools import combinations

import numpy as np
import pytest
from scipy import sparse

from benchmarks.nonlinear_problems import motorettes
from triqr.api.solver import solve
from triqr.nonlinear.powell import censored


def sample(seed, rows=25, width=3):
    """A left-censored sample with a limit per row, some of them infinite."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.ones(rows), rng.normal(size=(rows, width - 1))])
    limit = np.where(rng.random(rows) < 0.1, -np.inf, rng.normal(0.5, 0.3, rows))
    return X, np.maximum(X.sum(axis=1) + rng.normal(size=rows), limit), limit


def enumerated_minimum(X, y, limit, tau, weights):
    subsets = np.array(list(combinations(range(len(y)), X.shape[1])))
    planes = np.linalg.solve(X[subsets], y[subsets, None])[..., 0]
    residuals = y - np.maximum(limit, planes @ X.T)
    return np.min(residuals * (tau - (residuals < 0)) @ weights)


def test_motorettes():
    result = censored(*motorettes(), "right")
    assert result.solution.converged
    assert 2 * result.solution.objective == pytest.approx(3.032544, abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_finds_the_global_minimum_of_small_problems(seed):
    X, y, limit = sample(seed)
    tau, weights = (0.25, 0.5, 0.8)[seed % 3], (np.arange(len(y)) + seed) % 5
    solution = censored(X, y, limit, "left", tau=tau, weights=weights).solution
    assert solution.converged
    assert solution.objective == pytest.approx(enumerated_minimum(X, y, limit, tau, weights), 1e-8)


def test_recovers_the_coefficients_and_zeroes_the_rows_at_their_limit():
    X, y, limit = sample(0, rows=3000)
    result = censored(X, y, limit, "left")
    coef = result.solution.coef
    assert result.identified and result.solution.converged
    np.testing.assert_allclose(coef, 1, atol=0.12)
    np.testing.assert_allclose(result.solution.residuals, y - np.maximum(limit, X @ coef))
    np.testing.assert_array_equal(result.jacobian, X * (X @ coef > limit + 1e-7)[:, None])


def test_side_storage_and_units_do_not_matter():
    X, y, limit = sample(1, rows=80)
    left = censored(X, y, limit, "left", tau=0.7).solution
    units = np.array([1, 1e6, 1e-6])
    right = censored(sparse.csr_array(X * units), -1e9 * y, -1e9 * limit, "right", tau=0.3)
    assert right.solution.converged and sparse.issparse(right.jacobian)
    np.testing.assert_allclose(right.solution.coef * units / -1e9, left.coef, rtol=1e-6)
    np.testing.assert_allclose(right.solution.residuals / -1e9, left.residuals, atol=1e-6)


def test_wild_outlier_leaves_the_fit_unchanged():
    X, y, limit = sample(4, rows=200)
    plain = censored(X, y, limit, "left")
    wild = censored(X, y + 1e12 * (plain.solution.residuals > 2), limit, "left")
    assert wild.solution.converged and wild.solution.objective > 1e11
    np.testing.assert_allclose(wild.solution.coef, plain.solution.coef, rtol=1e-6)
    np.testing.assert_array_equal(wild.jacobian, plain.jacobian)


def test_without_limits_it_is_linear_quantile_regression():
    X, y, _ = sample(2)
    solution = censored(X, y, np.inf, "right", tau=0.3).solution
    assert solution.objective == pytest.approx(solve(X, y, tau=0.3, tol=1e-10).objective, 1e-8)


def test_quantile_below_the_limit_is_not_identified():
    x = np.linspace(0, 1, 40)
    y = np.where(np.arange(40) % 8 == 4, 1.0, 0.0)
    result = censored(np.vander(x, 2), y, 0, "left", tau=0.2)
    assert result.solution.converged and not result.identified


def test_wholly_censored_group_is_not_identified():
    X, y, _ = sample(3, rows=60)
    group = np.arange(60) < 10
    result = censored(np.column_stack([X, group]), np.maximum(y, 0) * ~group, 0, "left")
    assert result.solution.converged and result.solution.redundant == (3,)


@pytest.mark.parametrize(
    ("limit", "side", "message"),
    [
        (1.5, "left", "below its left limit in row 0"),
        (2.5, "right", "above its right limit in row 2"),
        ([1, 2, 3], "left", "Every observation is censored"),
        ([0, np.nan, 0], "left", "NaN in row 1"),
        ([0, 0], "left", r"shape \(3,\)"),
        (0, "both", "side must be one of"),
    ],
)
def test_bad_input_is_explained(limit, side, message):
    with pytest.raises(ValueError, match=message):
        censored(np.ones((3, 1)), [1, 2, 3], limit, side)
