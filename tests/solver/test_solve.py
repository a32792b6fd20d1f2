"""`triqr.solve` against HiGHS, closed forms and invariances."""

from importlib.util import find_spec

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

import triqr
from tests.oracle import check_loss, highs


@pytest.fixture(params=["dense", "cvxopt", "scikit-sparse"], scope="module")
def solve(request):
    """`triqr.solve` on LAPACK or on one of the CHOLMOD back ends."""
    if request.param == "dense":
        return triqr.solve
    if request.param == "scikit-sparse" and not find_spec("sksparse"):
        pytest.skip("scikit-sparse is not installed")
    return lambda X, y, **options: triqr.solve(
        sparse.csr_array(X), y, backend=request.param, **options
    )


def sample(n=200, p=4, seed=0):
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.ones(n), rng.normal(size=(n, p - 1))])
    return X, X @ np.arange(1.0, p + 1) + rng.standard_t(3, n)


@settings(max_examples=40)
@given(st.integers(0, 2**32 - 1), st.booleans(), st.integers(0, 4), st.integers(0, 3))
def test_agrees_with_highs(solve, seed, ties, inequalities, correctors):
    rng = np.random.default_rng(seed)
    n, p = rng.integers(1, 60), rng.integers(1, 8)
    X, y = rng.normal(size=(n, p)) * (rng.random((n, p)) < 0.7), 3 * rng.normal(size=n)
    if ties:
        X, y = X.round(), y.round()
    tau, weights = rng.uniform(0.02, 0.98, n), rng.integers(0, 4, n) + np.eye(n)[0]
    R = rng.normal(size=(inequalities, p))
    r = R @ rng.normal(size=p) - rng.random(inequalities)
    found = solve(X, y, tau=tau, weights=weights, constraints=(R, r), correctors=correctors)
    assert found.converged
    assert found.objective == pytest.approx(highs(X, y, tau, weights, (R, r)), rel=2e-7, abs=1e-9)
    assert found.objective == pytest.approx(check_loss(y - X @ found.coef, tau, weights), abs=1e-9)
    assert np.all(R @ found.coef >= r - 1e-8)
    assert X.T @ found.dual + R.T @ found.multipliers == pytest.approx(0, abs=1e-6)
    assert np.all((found.dual >= weights * (tau - 1)) & (found.dual <= weights * tau))


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e6), (1e-100, 0)])
def test_units_of_y(solve, scale, shift):
    X, y = sample()
    found = solve(X, scale * y + shift, tau=0.3)
    assert found.converged
    assert found.objective / scale == pytest.approx(highs(X, y, 0.3), rel=1e-7)


def test_columns_of_very_different_scale(solve):
    X, y = sample()
    assert solve(X * [1e-9, 1, 1e9, 1e4], y).objective == pytest.approx(highs(X, y), rel=1e-7)


def test_columns_far_from_the_origin_are_not_redundant(solve):
    _, y = sample()
    year = np.linspace(1990, 2020, 200)
    found = solve(np.vander(year, 4), y)
    assert found.redundant == ()
    assert found.objective == pytest.approx(highs(np.vander(year - 2005, 4), y), rel=1e-6)


@pytest.mark.parametrize("coef", [[1, 2, 3, 4], [5, 0, 0, 0], [0, 0, 0, 0]])
def test_exact_fits(solve, coef):
    X, _ = sample()
    found = solve(X, X @ coef, tau=0.8)
    assert found.converged
    assert found.coef == pytest.approx(coef, abs=1e-12)


@pytest.mark.parametrize("tau", [0.001, 0.999])
def test_extreme_tau_with_ties_and_rows_of_zeros(solve, tau):
    X, y = sample(1500)
    X, y = X.round(), y.round()
    X[::10] = 0
    assert solve(X, y, tau=tau).objective == pytest.approx(highs(X, y, tau), rel=1e-7)


def test_a_wild_outlier_does_not_blur_the_coefficients(solve):
    X, y = sample()
    y[0] = 1e3
    expected = solve(X, y).coef
    y[0] = 1e13
    assert solve(X, y).coef == pytest.approx(expected, rel=1e-4)


def test_opposing_inequalities_pin_a_coefficient(solve):
    X, y = sample()
    found = solve(X, y, constraints=([[0, 1, 0, 0], [0, -1, 0, 0]], [2e-6, -2e-6]))
    assert found.coef[1] == pytest.approx(2e-6, rel=1e-4)
    assert found.objective == pytest.approx(highs(X[:, [0, 2, 3]], y - 2e-6 * X[:, 1]), rel=1e-7)


def test_redundant_columns_are_named(solve):
    X, y = sample(210)
    X = np.column_stack([X[:, 0], np.eye(7)[np.arange(210) % 7], X[:, 1], np.zeros(210)])
    found = solve(X, y)
    assert found.redundant == (7, 9)
    assert found.objective == pytest.approx(highs(X, y), rel=1e-7)


def test_a_design_of_zeros(solve):
    assert solve(np.zeros((3, 1)), [1, -2, 3]).objective == 3


@pytest.mark.parametrize("bound", [[1, 0], [2e-6, -1e-6]])
def test_contradictory_constraints(solve, bound):
    with pytest.raises(ValueError, match="contradict"):
        solve(*sample(), constraints=([[0, 1, 0, 0], [0, -1, 0, 0]], bound))


def test_an_early_stop_warns_with_a_true_bound(solve):
    X, y = sample()
    with pytest.warns(triqr.ConvergenceWarning, match="may be off by"):
        found = solve(X, y, max_iter=2)
    assert (found.converged, found.status) == (False, "iteration limit")
    assert 0 < 1 - highs(X, y) / found.objective <= found.gap


def test_thread_settings_are_left_alone(solve):
    solve(*sample())  # This loads the back end's libraries.
    # A limit of one, the machine's own or left by an earlier fit, would hide a missing restore.
    with threadpool_limits(3):
        before = threadpool_info()
        solve(*sample())
        assert threadpool_info() == before
        assert any(pool["num_threads"] == 3 for pool in before)


def test_corrections_save_iterations():
    X, y = sample(3000, 20)
    plain, corrected = (triqr.solve(X, y, tau=0.1, correctors=k) for k in (0, 3))
    assert corrected.iterations < plain.iterations
    assert corrected.objective == pytest.approx(plain.objective, rel=1e-7)


def test_array_types_and_layouts():
    X, y = (array.round() for array in sample())
    frozen = np.repeat(X, 2, axis=1)[:, ::2]
    frozen.flags.writeable = False
    for design in (X.astype(int), X.astype(np.float32), frozen, X.tolist()):
        found = triqr.solve(design, np.repeat(y, 2).astype(np.float32)[::2])
        assert found.objective == pytest.approx(highs(X, y), rel=1e-7)


@pytest.mark.parametrize("kind", ["csr", "csc", "coo", "lil", "dok", "bsr", "dia"])
def test_sparse_formats(kind):
    X, y = sample(40)
    found = triqr.solve(sparse.coo_matrix(X).asformat(kind), y)
    assert found.objective == pytest.approx(highs(X, y), rel=1e-7)


def test_unsorted_and_duplicate_entries_are_summed_in_a_copy():
    X, y = sample(40)
    columns = np.tile([3, 2, 1, 0, 3, 2, 1, 0], 40)
    values = np.tile(X[:, ::-1] / 2, 2).ravel()
    messy = sparse.csr_array((values.copy(), columns.copy(), 8 * np.arange(41)))
    assert triqr.solve(messy, y).objective == pytest.approx(highs(X, y), rel=1e-7)
    assert np.array_equal(messy.indices, columns)
    assert np.array_equal(messy.data, values)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": [1, np.nan, 3]}, "y has NaN in row 1"),
        ({"X": [[1], [1], [np.inf]]}, "X has an infinite value in row 2"),
        ({"X": sparse.csr_array([[0], [np.nan], [1]])}, "X has NaN in row 1"),
        ({"X": [1, 2, 3]}, "two-dimensional"),
        ({"X": [["a"], ["b"], ["c"]]}, "real numbers"),
        ({"y": [1, 2]}, r"shape \(3,\)"),
        ({"weights": [1, -1, 1]}, "negative"),
        ({"weights": [0, 0, 0]}, "All weights are zero"),
        ({"tau": 1}, "strictly between"),
        ({"tau": [0.1, 0.9]}, "one value per row"),
        ({"constraints": ([[1, 1]], [0])}, "one column per coefficient"),
        ({"method": "fn"}, "method must be one of"),
        ({"correctors": -1}, "at least 0"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        triqr.solve(**{"X": np.ones((3, 1)), "y": [1, 2, 3], **change})


@pytest.mark.parametrize("size", [1e5, 1e7, 1e9])
def test_huge_rows_do_not_fool_the_certificate(solve, size):
    X, y = sample(p=5)
    rows = np.random.default_rng(1).normal(size=(2, 5))
    found = solve(np.vstack([X, size * rows]), np.append(y, [1, 0]), tau=0.3)
    pinned = np.vstack([rows, -rows]), np.array([1, 0, -1, 0]) / size
    assert found.converged
    assert found.objective == pytest.approx(highs(X, y, 0.3, constraints=pinned), rel=2e-7)
