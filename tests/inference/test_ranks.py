"""Rank-inversion intervals against the test statistic from HiGHS, and against R's values."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import linprog

from triqr.inference.ranks import rank_intervals

REFERENCE = Path(__file__).parents[3] / "shared" / "reference"


def sample(n=60, seed=0):
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.ones(n), rng.normal(size=(n, 2))])
    return X, X.sum(axis=1) + rng.standard_t(3, n)


def statistic(X, y, tau, column, value):
    x, others = X[:, column], np.delete(X, column, axis=1)
    scores = linprog(value * x - y, A_eq=others.T, b_eq=[0, 0], bounds=(tau - 1, tau)).x
    e = x - others @ np.linalg.lstsq(others, x)[0]
    return abs(e @ scores) / np.sqrt(tau * (1 - tau) * e @ e)


@pytest.mark.parametrize(("tau", "ties"), [(0.5, False), (0.25, True)])
def test_each_limit_is_on_the_last_accepted_step(tau, ties):
    X, y = (part.round() if ties else part for part in sample())
    critical = stats.t.ppf(0.95, 57)
    for (column, side), limit in np.ndenumerate(rank_intervals(X, y, tau, 0.9)):
        outwards = (2 * side - 1) * 1e-5 * 1.3 ** np.arange(50)
        values = (statistic(X, y, tau, column, limit + offset) for offset in outwards)
        inside = statistic(X, y, tau, column, limit - outwards[0])
        assert inside <= critical < next(value for value in values if value > inside + 1e-7)


@pytest.mark.skipif(not REFERENCE.exists(), reason="the reference values are not at hand")
def test_matches_r():
    for case in json.loads((REFERENCE / "linear.json").read_text()):
        data = pd.read_csv(REFERENCE / "data" / case["data"])
        response, terms = case["formula"].split(" ~ ")
        X = np.column_stack([np.ones(len(data)), data[terms.split(" + ")]])
        expected = np.column_stack([case["rank_90_lower"], case["rank_90_upper"]])
        found = rank_intervals(X, data[response], case["tau"], 0.9)
        assert found == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("tau", [0.2, 0.5, 0.6])
def test_whole_n_tau_gives_the_wider_of_its_neighbours(tau):
    X, y = sample()
    nearby = np.array([rank_intervals(X[:, :2], y, tau + shift, 0.9) for shift in (-1e-7, 1e-7)])
    widest = [nearby[:, 1, 0].min(), nearby[:, 1, 1].max()]
    assert rank_intervals(X[:, :2], y, tau, 0.9)[1] == pytest.approx(widest, abs=1e-5)


def test_coverage_where_n_tau_is_whole():
    """The test itself, which for one slope needs only a sort, covers about 90% of the time."""
    lost = []
    for x, y in np.random.default_rng(0).normal(size=(150, 2, 20)):
        e = x - x.mean()
        accepted = abs(e[y > np.median(y)].sum()) <= stats.t.ppf(0.95, 18) * np.sqrt(e @ e) / 2
        lower, upper = rank_intervals(np.column_stack([np.ones(20), x]), y, 0.5, 0.9)[1]
        lost.append(accepted and not lower <= 0 <= upper)
    assert np.mean(lost) < 0.03


@pytest.mark.parametrize("seed", range(6))
def test_weights_are_frequencies(seed):
    X, y = (part.round() if seed % 2 else part for part in sample(seed=seed))
    weights = np.arange(60) % 4
    repeated = rank_intervals(X.repeat(weights, axis=0), y.repeat(weights), 0.5, 0.95)
    assert rank_intervals(X, y, 0.5, 0.95, weights) == pytest.approx(repeated, abs=1e-9)


def test_units():
    X, y = sample()
    scales = np.array([1, 1e-7, 1e7])
    found = rank_intervals(X * scales, y * 1e-30, 0.4, 0.9) * scales[:, None] * 1e30
    assert found == pytest.approx(rank_intervals(X, y, 0.4, 0.9))


def test_too_few_points_beyond_tau_leave_it_unbounded():
    ((lower, upper),) = rank_intervals(np.ones((20, 1)), np.arange(20), 0.97, 0.95)
    assert 16 < lower < 19
    assert upper == np.inf


def test_a_redundant_column_has_no_interval():
    X, y = sample()
    found = rank_intervals(X[:, [0, 1, 1, 2]], y, 0.5, 0.9)
    assert np.isnan(found[2]).all()
    assert found[[0, 1, 3]] == pytest.approx(rank_intervals(X, y, 0.5, 0.9))


def test_an_exact_fit_leaves_no_doubt():
    X, _ = sample()
    assert rank_intervals(X, X.sum(axis=1), 0.5, 0.9) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((0.5, 95), "level"), (([0.2, 0.8], 0.9), "single"), ((0.5, 0.9, 0.01), "frequencies")],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        rank_intervals(*sample(), *arguments)
