"""Smooth and periodic splines."""

import numpy as np
import pandas as pd
import pytest

import triqr
from tests.oracle import penalized, periodic_rows, spline_rows

pytestmark = pytest.mark.filterwarnings("ignore:The data cannot support")
ESTIMATORS = pytest.mark.parametrize("estimator", ["exact", "smoothed"])


def curve(options, data, estimator="exact"):
    return next(
        iter(triqr.rqss(f"y ~ qss(a, {options})", data, estimator=estimator).terms.values())
    )


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("order", "period"), [(2, None), (3, None), *((k, 0.7) for k in range(4))])
def test_generated_knots_reach_the_optimum(order, period, seed):
    rng = np.random.default_rng(seed)
    n, tau, lam = (
        rng.integers(15, 80),
        rng.uniform(0.1, 0.9),
        10 ** rng.uniform(-1 - order, 1 - order),
    )
    x = (2 * rng.random(n)).round(3) + 5e-4
    y = 3 * np.sin(9 * x) + rng.standard_t(2, n)
    fit = triqr.rqss("y ~ qss(x, order=order, period=period, lam=lam)", {"x": x, "y": y}, tau=tau)
    rows = periodic_rows(x, period, order) if period else spline_rows(x, order)
    assert fit.converged
    assert fit.objective == pytest.approx(penalized(y, np.ones((n, 0)), [(lam, rows)], tau), 1e-6)


@ESTIMATORS
@pytest.mark.slow
def test_smooth_splines_beat_the_linear_one_on_a_sine(estimator):
    errors, slopes = [], []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        x = rng.random(500)
        rows = {"x": x, "y": np.sin(4 * np.pi * x) + rng.normal(0, 0.3, 500)}
        fits = [triqr.rqss(f"y ~ qss(x, order={k})", rows, estimator=estimator) for k in (1, 2, 3)]
        errors.append([np.mean((fit.fitted - np.sin(4 * np.pi * x)) ** 2) for fit in fits])
        found = [next(iter(fit.terms.values())).slope(x) for fit in fits]
        slopes.append(np.mean((found - 4 * np.pi * np.cos(4 * np.pi * x)) ** 2, axis=1))
    for found in (np.mean(errors, axis=0), np.mean(slopes, axis=0)):
        assert found[1:].max() < 0.9 * found[0]


@ESTIMATORS
@pytest.mark.parametrize("order", [2, 3])
def test_shapes_hold_everywhere(table, order, estimator):
    grid = np.linspace(-0.2, 1.2, 5000)
    rising = curve(f"order={order}, shape='increasing', lam=1e-4", table, estimator)
    assert rising.slope(grid).min() > -1e-7
    concave = curve(f"order={order}, shape='concave', lam=1e-5", table, estimator)
    assert np.diff(concave.slope(grid)).max() < 1e-7
    assert np.ptp(concave(grid)) > 1


@pytest.mark.parametrize(
    "options", ["", "order=0", "order=2", "order=3", "period=0.8", "period=0.8, order=2"]
)
def test_the_slope_is_the_derivative(table, options):
    term, x = curve(options, table), np.linspace(-0.31, 1.33, 57)
    assert term.slope(x) == pytest.approx((term(x + 1e-6) - term(x - 1e-6)) / 2e-6, abs=1e-2)
    assert np.isnan(term.slope([np.nan])).all()


@ESTIMATORS
@pytest.mark.parametrize("knots", [None, 7, [0.1, 0.35, 0.6, 1.5]])
def test_a_cycle_meets_itself(table, estimator, knots):
    term, x = (
        curve(f"period=0.8, order=2, knots={knots}", table, estimator),
        np.linspace(-1, 1, 20_001),
    )
    assert term(x + 3 * 0.8) == pytest.approx(term(x), abs=1e-6)
    assert np.abs(np.diff(term(x))).max() < 3e-3
    assert np.abs(np.diff(term.slope(x))).max() < 0.1


@ESTIMATORS
def test_trend_and_season_come_apart(estimator):
    days = np.arange(2500)
    season, trend = 3 * np.sin(2 * np.pi * days / 365.2425), 4 * (days / 2500) ** 2
    y = season + trend + (days % 7 == 2) + np.random.default_rng(0).normal(0, 0.5, 2500)
    rows = {"t": pd.Timestamp("2001") + pd.to_timedelta(days, "D"), "y": y}
    formula = "y ~ qss(t) + qss(t, period='year') + qss(t, period='week')"
    effects = triqr.rqss(formula, rows, estimator=estimator).effects()
    assert np.std(effects["qss(t)"] - trend) < 0.06
    assert np.std(effects["qss(t, period='year')"] - season) < 0.09
    assert np.std(effects["qss(t, period='week')"] - (days % 7 == 2)) < 0.06


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("qss(a, period='year')", "needs dates"),
        ("qss(a, period=-1)", "positive"),
        ("qss(a, period=1, shape='convex')", "no option shape"),
        ("qss(a, order=4)", "0, 1, 2, 3"),
        ("qss(u, v, period=1)", "is a surface"),
        ("qss(np.round(a), order=2)", "3 distinct values"),
        ("s(a, bs='cc', k=10)", r"qss\(x, period=12\)"),
    ],
)
def test_mistakes(table, term, message):
    with pytest.raises(ValueError, match=message):
        triqr.rqss(f"y ~ {term}", table)
