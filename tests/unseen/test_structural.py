"""The filter, the forecasts and the draws, against the Gaussian process that they stand for."""

import numpy as np
import pytest

from triqr.unseen.structural import Components, kalman_filter
from triqr.unseen.trend import Blank, Trend

PARTS = Components(np.array([6.0]), np.array([2.5]), np.array([0.9]))
VARIANCES = np.array([0.1, 0.05, 0.7, 0.02, 0.02, 0.3])
FIRST = np.array([50.0, 0.05, 0.7, 0.2, 0.2])


def covariance(s, t):
    """Of the signal at times from 0: a walk, an integrated slope, a swing and a drifting wave."""
    s, t = s[:, None], t[None]
    lag, both = abs(s - t), np.minimum(s, t)
    integral = 12 * both + 36 * (np.exp(-s / 6) + np.exp(-t / 6) - np.exp(-lag / 6) - 1)
    waves = (0.2 + 0.02 * both) * np.cos(0.9 * lag)
    return 50 + 0.1 * both + 0.05 * integral + 0.7 * np.exp(-lag / 2.5) + waves


def kriged(x, y, new):
    gain = np.linalg.solve(covariance(x, x) + 0.3 * np.eye(len(x)), covariance(x, new)).T
    return gain @ y, covariance(new, new) - gain @ covariance(x, new)


@pytest.fixture
def series(r):
    x = np.append(0, np.cumsum(r.exponential(size=39)))
    return x, np.linalg.cholesky(covariance(x, x) + 0.3 * np.eye(40)) @ r.normal(size=40)


def filtered(x, y):
    steps = PARTS.transition(np.diff(x, prepend=0))
    return kalman_filter(y, PARTS.loadings(x), np.full(len(x), 0.3), steps, VARIANCES, FIRST)


def after(x, y):
    *_, mean, spread = filtered(x, y)
    blank = Blank(np.array([x[-1], np.inf]), np.zeros(2), mean, spread, 0 * mean, 0 * spread)
    return Trend(PARTS, VARIANCES, [blank], 1e-9, 0.0)


def test_the_errors_are_those_of_the_cholesky_factor(series):
    x, y = series
    root = np.linalg.cholesky(covariance(x, x) + 0.3 * np.eye(40))
    found = filtered(x, y)
    assert found.variances == pytest.approx(root.diagonal() ** 2)
    assert found.errors == pytest.approx(np.linalg.solve(root, y) * root.diagonal())


def test_a_forecast_is_the_conditional_law(series):
    new = series[0][-1] + np.array([7, 0.5, 2, 30])
    (mean, spread), doubt = kriged(*series, new), after(*series).doubt(new)
    assert doubt.shift == pytest.approx(mean)
    assert doubt.variance == pytest.approx(spread.diagonal())


def test_draws_have_its_covariance(series, r):
    new = series[0][-1] + np.array([7, 0.5, 2, 2, 30])
    spread, draws = kriged(*series, new)[1], after(*series).draw(new, 40_000, r)
    units = np.sqrt(np.outer(*[spread.diagonal()] * 2))
    assert np.cov(draws) / units == pytest.approx(spread / units, abs=0.03)


def test_a_gap_is_a_brownian_bridge(r):
    walk = Components(*np.zeros((3, 0)))
    sure = np.full((1, 1), 1e-9)
    gap = Blank(np.array([0.0, 10]), np.zeros(2), np.array([1.0]), sure, np.array([6.0]), sure)
    trend, x = Trend(walk, np.array([2.0, 1]), [gap], 1e-9, 0.0), np.array([1.0, 5, 8])
    bridge = 2 * (np.minimum.outer(x, x) - np.outer(x, x) / 10)
    assert trend.doubt(x).shift == pytest.approx(1 + x / 2)
    assert trend.doubt(x).variance == pytest.approx(bridge.diagonal())
    assert np.cov(trend.draw(x, 40_000, r)) == pytest.approx(bridge, abs=0.15)
