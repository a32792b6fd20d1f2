"""Nonlinear quantile regression, against published minima, linear programs and Nelder-Mead."""

import math
from functools import partial
from typing import get_args

import numpy as np
import pytest
from scipy import optimize

from benchmarks.nonlinear_problems import PROBLEMS, motorettes
from tests.oracle import highs
from triqr._core.choices import NonlinearMethod
from triqr.api.solver import solve
from triqr.nonlinear.smooth import minimize

X = np.linspace(0.1, 10, 60)
NOISE = np.random.default_rng(0).standard_t(4, len(X))


def decay(b):
    return b[0] * np.exp(-b[1] * X) + b[2]


def decay_jacobian(b):
    fall = np.exp(-b[1] * X)
    return np.column_stack([fall, -b[0] * X * fall, np.ones(len(X))])


Y = decay([5, 0.5, 1]) + 0.1 * NOISE
START = np.ones(3)


@pytest.fixture(scope="module")
def plain():
    return minimize(decay, Y, START).solution


@pytest.mark.parametrize("problem", PROBLEMS, ids=lambda problem: problem.name)
def test_reaches_the_best_known_values(problem):
    solution = minimize(problem.function, problem.y, problem.start).solution
    assert solution.converged
    assert 2 * solution.objective == pytest.approx(problem.best, rel=1e-5, abs=1e-10)


@pytest.mark.parametrize("name", ["Wormersley", "Bard", "Osborne 1", "Rosenbrock", "Wood"])
def test_interior_method_reaches_the_papers_values(name):
    problem = next(problem for problem in PROBLEMS if problem.name == name)
    solution = minimize(problem.function, problem.y, problem.start, method="interior").solution
    assert solution.converged
    assert 2 * solution.objective == pytest.approx(problem.best, rel=1e-5, abs=1e-10)


@pytest.mark.parametrize("method", get_args(NonlinearMethod))
@pytest.mark.parametrize("tau", [0.1, 0.5, 0.8])
def test_linear_model_agrees_with_the_linear_program(method, tau):
    design, weights = np.vander(X, 3), np.arange(len(X)) % 4
    result = minimize(lambda b: design @ b, Y, np.zeros(3), tau=tau, weights=weights, method=method)
    expected = solve(design, Y, tau=tau, weights=weights, tol=1e-10)
    assert result.solution.converged and result.identified
    assert result.solution.objective == pytest.approx(expected.objective, rel=1e-8)
    np.testing.assert_allclose(result.solution.dual, expected.dual, atol=1e-5)


@pytest.mark.parametrize("tau", [0.05, 0.5, 0.95])
@pytest.mark.parametrize(
    ("function", "truth"),
    [
        (lambda b: b[0] / (1 + np.exp((b[1] - X) / b[2])), [200, 5, 1.5]),
        (lambda b: b[0] * X / (b[1] + X), [210, 0.6]),
        (lambda b: b[0] * X ** b[1], [0.02, 2.5]),
        (lambda b: b[0] * np.exp(b[1] * 6 * X), [5, 0.05]),
    ],
    ids=["logistic", "michaelis-menten", "power", "growth"],
)
@pytest.mark.slow
def test_start_of_ones_does_as_well_as_nelder_mead_from_the_truth(function, truth, tau):
    y = function(truth) * (1 + 0.05 * NOISE)

    def objective(b):
        residuals = y - function(b)
        return residuals @ (tau - (residuals < 0))

    solution = minimize(function, y, np.ones(len(truth)), tau=tau).solution
    rival = optimize.minimize(objective, truth, method="Nelder-Mead", tol=1e-10)
    assert solution.converged
    assert solution.objective == pytest.approx(objective(solution.coef))
    assert solution.objective <= rival.fun * (1 + 1e-8)


@pytest.mark.parametrize("units", [[1e-9, 1, 1e9], [1e9, 1e-9, 1e-9], [1, 1e9, 1]])
@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize("start", [[1, 1, 1], [1, 1, 0]])
def test_units_do_not_matter(plain, units, unit, start):
    units = np.array(units)
    result = minimize(lambda b: unit * decay(b / units), unit * Y, units * start)
    assert result.solution.converged
    np.testing.assert_allclose(result.solution.coef / units, plain.coef, rtol=1e-6)
    np.testing.assert_allclose(
        result.jacobian * units / unit, decay_jacobian(plain.coef), 1e-5, 1e-7
    )


def test_location_far_from_zero():
    def peak(b, origin):
        return b[0] * np.exp(-((X + origin - b[1]) ** 2))

    y = peak([3, 5], 0) + 0.1 * NOISE
    near = minimize(lambda b: peak(b, 0), y, [1, 4.5]).solution
    far = minimize(lambda b: peak(b, 1e7), y, [1, 1e7 + 4.5]).solution
    assert far.converged
    np.testing.assert_allclose(far.coef - [0, 1e7], near.coef, rtol=1e-6)


def test_response_far_from_zero(plain):
    result = minimize(decay, Y + 1e9, START)
    assert result.solution.converged and result.identified
    np.testing.assert_allclose(result.solution.coef - [0, 0, 1e9], plain.coef, rtol=1e-5)


def test_given_jacobian_is_used(plain):
    result = minimize(decay, Y, START, jacobian=decay_jacobian)
    assert result.solution.objective == pytest.approx(plain.objective, rel=1e-9)
    np.testing.assert_array_equal(result.jacobian, decay_jacobian(result.solution.coef))


def test_wrong_jacobian_is_not_called_optimal():
    result = minimize(decay, Y, START, jacobian=lambda b: -decay_jacobian(b), max_iter=60)
    assert not result.solution.converged


@pytest.mark.parametrize("rate", [0.1, 0.3])
def test_bounds_hold_at_every_evaluation(rate):
    def guarded(b):
        assert 0 <= b[1] <= 0.3
        return decay(b)

    bounds = ([-np.inf, 0, -np.inf], [np.inf, 0.3, np.inf])
    result = minimize(guarded, Y, [1, rate, 1], bounds=bounds)
    fixed = solve(np.column_stack([np.exp(-0.3 * X), np.ones(len(X))]), Y, tol=1e-10)
    assert result.solution.converged
    assert result.at_bounds.tolist() == [False, True, False]
    assert result.solution.objective == pytest.approx(fixed.objective, rel=1e-8)
    np.testing.assert_allclose(result.jacobian, decay_jacobian(result.solution.coef), atol=1e-7)


@pytest.mark.parametrize("method", get_args(NonlinearMethod))
@pytest.mark.parametrize("root", [np.sqrt, math.sqrt, lambda value: float(value) ** 0.5])
def test_undefined_trial_points_are_avoided(method, root):
    result = minimize(lambda b: root(b[0]) * X, 0.01 * X, [4.0], method=method)
    assert result.solution.converged
    assert result.solution.coef == pytest.approx([1e-4])


def test_start_on_the_edge_of_the_domain(plain):
    result = minimize(lambda b: decay(b) if b[2] >= 0 else X * np.nan, Y, [1, 1, 0])
    assert result.solution.objective == pytest.approx(plain.objective, rel=1e-8)


def test_model_defined_only_at_the_start_is_not_called_optimal():
    solution = minimize(lambda b: X if b[0] == 1 else X * np.nan, Y, [1]).solution
    assert solution.status == "stalled"


@pytest.mark.parametrize("method", get_args(NonlinearMethod))
@pytest.mark.slow
def test_rank_deficient_jacobian(plain, method):
    result = minimize(lambda b: decay([b[0] * b[3], b[1], b[2]]), Y, np.ones(5), method=method)
    assert result.solution.objective == pytest.approx(plain.objective, rel=1e-8)
    assert result.solution.redundant == (3, 4) and not result.identified


def test_saddle_at_the_start_is_left():
    solution = minimize(lambda b: b[0] * X * b[1], 2 * X, [0, 0]).solution
    assert solution.converged and solution.coef.prod() == pytest.approx(2)


def broken_line(b, x):
    return b[0] + b[1] * np.minimum(x, b[3]) + b[2] * np.maximum(x - b[3], 0)


def two_lines(b, x):
    return np.maximum(b[0] + b[1] * x, b[2] + b[3] * x)


def capped_growth(b, x):
    return np.minimum(b[0] * np.exp(b[1] * x), b[2])


def kinked_sample(function, truth, seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 10, 60).round(seed % 3)
    return x, function(truth, x) + rng.normal(size=60), (0.9, 0.5, 0.1, 0.75)[seed % 4]


@pytest.mark.parametrize("method", get_args(NonlinearMethod))
@pytest.mark.slow
def test_broken_line_is_optimal_among_nearby_knots(method):
    for seed in range(4):
        x, y, tau = kinked_sample(broken_line, [1, 2, -1, 4], seed)
        found = minimize(
            partial(broken_line, x=x), y, [0, 1, 0, 5], tau=tau, method=method
        ).solution
        assert found.converged
        for knot in found.coef[3] + np.array([-1e-4, 0, 1e-4]):
            design = np.column_stack([np.ones(60), np.minimum(x, knot), np.maximum(x - knot, 0)])
            assert found.objective <= highs(design, y, tau=tau) * (1 + 1e-8)


@pytest.mark.parametrize("method", get_args(NonlinearMethod))
@pytest.mark.parametrize(
    ("function", "truth"), [(two_lines, [5, -1, -3, 1]), (capped_growth, [1, 0.4, 8])]
)
def test_oblique_kinks_end_where_no_nearby_point_is_better(function, truth, method):
    offsets = np.random.default_rng(0).normal(size=(len(truth), 5000, 1)) * 1e-6
    for seed in range(4):
        x, y, tau = kinked_sample(function, truth, seed)
        found = minimize(partial(function, x=x), y, truth, tau=tau, method=method).solution
        residuals = y - function(found.coef[:, None, None] + offsets, x)
        assert found.converged
        assert found.objective <= (residuals * (tau - (residuals < 0))).sum(1).min() * (1 + 1e-8)


def test_wormersley_however_it_is_written_or_started():
    design, y, limit = motorettes()
    for seed in range(12):
        rng = np.random.default_rng(seed)
        rows, unit, origin = rng.permutation(40), 10 ** rng.uniform(-3, 3), seed % 3
        x, start = (design[rows, 1] - origin) * unit, rng.normal(size=2) / [1, unit] * (seed % 2)
        found = minimize(
            lambda b, x=x, cap=limit[rows]: np.minimum(cap, b[0] + b[1] * x), y[rows], start
        ).solution
        assert found.converged
        assert 2 * found.objective == pytest.approx(3.032544, rel=1e-6)


@pytest.mark.parametrize("method", get_args(NonlinearMethod))
@pytest.mark.parametrize("start", [(3.92, 0), (0.3, 2.79), (-10, 6.7), (4.475, -0.21), (-5, 3.8)])
def test_level_ground_is_followed_to_where_it_falls(start, method):
    """Wormersley's objective is 3.1729 wherever no row at 170 degrees is below its limit."""
    design, y, limit = motorettes()
    found = minimize(lambda b: np.minimum(limit, design @ b), y, start, method=method).solution
    assert found.converged
    assert 2 * found.objective == pytest.approx(3.032544, rel=1e-6)


def test_wild_outlier_leaves_the_fit_unchanged(plain):
    y = Y + 1e12 * (plain.residuals == plain.residuals.max())
    np.testing.assert_allclose(minimize(decay, y, START).solution.coef, plain.coef, rtol=1e-6)


@pytest.mark.parametrize("method", get_args(NonlinearMethod))
def test_iteration_limit_is_reported(method):
    solution = minimize(decay, Y, START, method=method, max_iter=1).solution
    assert solution.status == "iteration limit" and solution.gap > 1e-9


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bounds": (2, 3)}, "Parameter 0 starts at 1, outside"),
        ({"bounds": (1, 1)}, "less than its upper"),
        ({"bounds": [(0, 2)] * 3}, "must be a pair"),
        ({"bounds": ([0, 0], 2)}, r"shape \(3,\)"),
        ({"bounds": (0, None)}, "use -np.inf"),
        ({"bounds": (0, 9), "method": "interior"}, "takes no bounds"),
        ({"function": lambda b: np.log(X - 1)}, "nan in row 0 at the starting values"),
        ({"function": lambda b: X[:, None]}, r"model must return shape \(60,\)"),
        ({"function": lambda b: math.sqrt(-1)}, "math domain|nonnegative"),
        ({"jacobian": lambda b: decay_jacobian(b).T}, r"Jacobian must return shape \(60, 3\)"),
        ({"start": [1, np.nan, 1]}, "NaN"),
        ({"y": Y[:, None]}, "one-dimensional"),
        ({"tau": [0.1, 0.9]}, "one number"),
        ({"method": "newton"}, "method must be one of"),
    ],
)
def test_bad_input_is_explained(change, message):
    with pytest.raises(ValueError, match=message):
        minimize(**{"function": decay, "y": Y, "start": START} | change)
