"""The formulas of docs/dependent-rows.md, against dense algebra and simulation."""

import numpy as np
import pytest
from scipy import optimize, stats

import triqr
from triqr.engine.mixed_model import MixedModel
from triqr.engine.quantile import posterior_at
from triqr.engine.settings import EngineSettings
from triqr.engine.smoothness import _first_median, find_smoothness
from triqr.model.correlation import Component, Correlation
from triqr.model.grouping import Grouping, Link

N = 240


@pytest.fixture(scope="module")
def panel():
    """Irregular and tied times in six clusters, in no order."""
    r = np.random.default_rng(0)
    return r.integers(0, 6, N), (60 * r.random(N)).round()


def dense(panel, nested, shares=(0.3, 0.5), range_=4.0):
    g, t = panel
    same, serial = np.equal.outer(g, g), np.exp(-np.abs(np.subtract.outer(t, t)) / range_)
    return shares[0] * same + shares[1] * serial * (same if nested else 1)


def correlation(panel, nested):
    grouping = Grouping(Link("g", panel[0], not nested), Link("t", panel[1]))
    return Correlation(grouping, {"clusters": Component(0.3), "time": Component(0.5, 4.0)})


@pytest.mark.parametrize("nested", [True, False])
def test_products_and_draws(panel, nested):
    panel = [column[:80] for column in panel]
    found, expected = correlation(panel, nested), dense(panel, nested)
    assert found.shared(np.eye(80)) == pytest.approx(expected, abs=1e-9)
    draws = found.draw_shared(np.random.default_rng(0), 20_000)
    assert np.cov(draws) == pytest.approx(expected, abs=0.04)


def test_the_correlation_of_signs():
    """At the median it is Sheppard's arcsine; elsewhere an orthant's probability."""
    grouping = Grouping(time=Link("t", np.arange(400.0)))
    noise = Correlation(grouping, {"time": Component(1.0, -1 / np.log(0.8))})
    lags, z = 0.8 ** np.arange(1, 50), stats.norm.ppf(0.9)
    both = [stats.multivariate_normal(cov=[[1, r], [r, 1]]).cdf([z, z]) for r in lags]
    for tau, expected in (
        (0.5, 2 * np.arcsin(lags) / np.pi),
        (0.9, (np.array(both) - 0.81) / 0.09),
    ):
        row = noise.of_signs(tau).shared(np.eye(400)[:, :1])[1:, 0]
        assert (row[0], row.sum()) == pytest.approx((expected[0], expected.sum()), rel=0.02)


@pytest.fixture(scope="module")
def model(panel):
    g, t = panel
    r = np.random.default_rng(1)
    noise = np.linalg.cholesky(dense(panel, True) + 0.2 * np.eye(N)) @ r.normal(size=N)
    x = r.random(N)
    rows = {"t": t, "x": x, "y": 2 * np.sin(t / 9) + 2 * np.sin(6 * x) + noise}
    fit = triqr.rqss("y ~ qss(t, knots=10) + qss(x, knots=10)", rows, clusters=g, time=t)
    return fit._state.model


def test_the_restricted_likelihood_and_its_gradient(panel, model):
    median = _first_median(model, model.dependence, EngineSettings())
    mixed, unit = MixedModel(median, np.ones(N, bool), model.grouping.chains), median.loss.scales[0]
    X, D = np.split(median.working.design.matrix.toarray(), [N])
    y = (median.fitted + (median.loss.y - median.fitted).clip(-4 * unit, 4 * unit)) / unit

    def expected(logs):
        nugget, *factors, between, _, serial, range_ = np.exp(logs)
        V = nugget * np.eye(N) + dense(panel, True, (between, serial), range_)
        precisions = median.precisions * unit**2 * np.take(factors, median.working.groups)
        H = X.T @ np.linalg.solve(V, X) + (D.T * precisions) @ D
        pull = X.T @ np.linalg.solve(V, y)
        squares = y @ np.linalg.solve(V, y) - pull @ np.linalg.solve(H, pull)
        volumes = np.linalg.slogdet(V)[1] + np.linalg.slogdet(H)[1] - np.log(precisions).sum()
        return (squares + volumes) / 2

    here, there = np.random.default_rng(2).normal(size=(2, 7))
    value, gradient = mixed.objective(here)
    assert mixed.objective(there)[0] - value == pytest.approx(expected(there) - expected(here))
    assert gradient == pytest.approx(optimize.approx_fprime(here, expected, 1e-5), abs=0.02)


def test_each_term_has_its_own_design_effect(model):
    own = posterior_at(find_smoothness(model, EngineSettings()), 0.5).own
    X, D = np.split(own.working.design.matrix.toarray(), [N])
    R = own.loss.correlation.shared(np.eye(N)) + own.loss.correlation.nugget * np.eye(N)
    rooted = X * np.sqrt(own.loss.information)[:, None]
    pulls = D @ np.linalg.solve(rooted.T @ rooted + (D.T * own.precisions) @ D, rooted.T)
    noise = [
        own.working.total(own.precisions * np.diag(pulls @ r @ pulls.T)) for r in (R, np.eye(N))
    ]
    assert own.effects.groups == pytest.approx(noise[0] / noise[1], rel=0.15)
    ratios = noise[0] / noise[1] - 1, own.effects.groups - 1
    assert all(in_time > 1.5 * across for in_time, across in ratios)
