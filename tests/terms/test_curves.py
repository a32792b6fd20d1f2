"""Knot generation against HiGHS on the problem with a knot at every x."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import triqr
from tests.oracle import curve_rows, highs, penalized, surface_rows

# These problems test the optimum, with lambdas and taus that no statistician would pair.
pytestmark = pytest.mark.filterwarnings("ignore:The data cannot support")

SLOPES, CURVATURES = ["", "increasing", "decreasing"], ["", "convex", "concave"]
SHAPES = ["+".join(filter(None, (a, b))) for a in SLOPES for b in CURVATURES]
SEEDS = st.integers(0, 2**32 - 1)


def draw(seed, ties):
    rng = np.random.default_rng(seed)
    n = rng.integers(8, 120)
    x = rng.integers(0, 40 if ties else 1000, (2, n)) / 100
    y = np.sin(rng.uniform(1, 9) * x[0] / x[0].max()) * rng.normal(0, 3) + rng.normal(size=n)
    weights = rng.integers(0, 4, n) + (np.arange(n) < 5)
    return x, y.round() if ties else y, weights, rng.uniform(0.05, 0.95), 10 ** rng.uniform(-3, 1)


@pytest.mark.parametrize(("order", "shape"), [(1, s) for s in SHAPES] + [(0, s) for s in SLOPES])
@settings(max_examples=5)
@given(SEEDS, st.booleans())
def test_one_curve(order, shape, seed, ties):
    (x, _), y, weights, tau, lam = draw(seed, ties)
    formula = f"y ~ qss(x, lam={lam}, order={order}, shape={shape or None!r})"
    fit = triqr.rqss(formula, {"x": x, "y": y}, tau=tau, weights=weights)
    best = penalized(y, np.ones((len(y), 0)), [(lam, curve_rows(x, order, shape))], tau, weights)
    assert fit.converged
    assert fit.objective == pytest.approx(best, rel=3e-7, abs=1e-9)


@settings(max_examples=15)
@given(SEEDS, st.booleans(), st.sampled_from(SHAPES))
@pytest.mark.slow
def test_curves_beside_a_surface_and_a_line(seed, ties, shape):
    (a, b), y, weights, tau, lam = draw(seed, ties)
    u, v, z = np.random.default_rng(seed).random((3, len(y)))
    terms = f"qss(a, lam={lam}, shape={shape or None!r}) + qss(b, lam=1)"
    terms += " + qss(u, v, lam=0.3, mesh='data')"
    data = {"a": a, "b": b, "u": u, "v": v, "z": z, "y": y}
    fit = triqr.rqss(f"y ~ {terms} + z", data, tau=tau, weights=weights)
    smooths = [(lam, curve_rows(a, 1, shape)), (1, curve_rows(b)), (0.3, surface_rows(np.c_[u, v]))]
    assert fit.converged
    assert fit.objective == pytest.approx(
        penalized(y, z[:, None], smooths, tau, weights), rel=3e-7, abs=1e-9
    )


@pytest.mark.parametrize("n", [5_000, 40_000])
@pytest.mark.parametrize("tau", [0.05, 0.95])
def test_the_share_below_the_fit_is_tau(n, tau):
    x, noise = np.random.default_rng(n).random((2, n))
    fit = triqr.rqss("y ~ qss(x, lam=1)", {"x": x, "y": np.log(x) + noise}, tau=tau)
    assert fit.converged
    assert abs(np.mean(fit.residuals < 0) - tau) <= fit.edf / n


@pytest.mark.parametrize("lam", [1e-6, 1e-4, 1e-2, 1e9])
def test_extreme_lambdas(lam):
    x, noise = np.random.default_rng(0).random((2, 500))
    y = np.sin(9 * x) + noise
    fit = triqr.rqss(f"y ~ qss(x, lam={lam})", {"x": x, "y": y})
    best = penalized(y, np.ones((500, 0)), [(min(lam, 100), curve_rows(x))])
    assert fit.objective == pytest.approx(best, rel=1e-6)


def test_no_penalty_gives_the_quantile_at_each_x():
    x, y = np.repeat(np.arange(50.0), 3), np.random.default_rng(0).random(150)
    fit = triqr.rqss("y ~ qss(x, lam=0)", {"x": x, "y": y})
    assert fit.fitted[::3] == pytest.approx(np.median(y.reshape(-1, 3), axis=1), abs=1e-5)


def test_fixed_knots(table):
    fit = triqr.rqss("y ~ qss(a, lam=0.2, knots=[0.3, 0.6])", table)
    X = np.column_stack([np.ones(300), table.a, *(np.maximum(table.a - t, 0) for t in (0.3, 0.6))])
    best = highs(np.vstack([X, 0.2 * np.eye(4)[2:]]), np.r_[table.y, 0, 0])
    assert fit.objective == pytest.approx(best, rel=2e-7)
    assert len(triqr.rqss("y ~ qss(a, lam=1, knots=5)", table).terms["qss(a)"].knots) == 7


def test_a_curve_per_level_equals_separate_fits(table):
    fit = triqr.rqss("y ~ qss(a, by=g, lam=0.2)", table)
    apart = [triqr.rqss("y ~ qss(a, lam=0.2)", rows).objective for _, rows in table.groupby("g")]
    assert fit.objective == pytest.approx(sum(apart), rel=3e-7)
    assert list(fit.terms) == [f"qss(a, by=g)[{level}]" for level in "pqr"]
    assert fit.predict(table[table.g == "q"]) == pytest.approx(fit.fitted[table.g == "q"])


def test_dates_count_in_days(table):
    days = np.arange(300)
    data = table.assign(day=days, date=pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D"))
    by_date, by_day = (triqr.rqss(f"y ~ qss({x}, lam=5)", data) for x in ("date", "day"))
    assert by_date.objective == pytest.approx(by_day.objective, rel=2e-7)
    assert by_date.predict({"date": ["2020-01-11"]}) == pytest.approx(by_date.fitted[10])
    assert np.isin(by_date.terms["qss(date)"].kinks, data.date).all()


@pytest.mark.parametrize("distinct", [2, 3, 4, 5])
def test_few_distinct_values(distinct):
    x = np.arange(60) % distinct
    y = x**2 + np.random.default_rng(0).normal(size=60)
    fit = triqr.rqss("y ~ qss(x)", {"x": x, "y": y})
    assert 2 <= fit.edf <= distinct
    assert fit.predict({"x": [distinct - 1]}) == pytest.approx((distinct - 1) ** 2, abs=1)
    assert np.isfinite(fit.predict({"x": [0.5]}, interval="uniform")).all(axis=None)


def test_a_covariate_that_is_linear_and_smooth(table):
    both, alone = (triqr.rqss(f"y ~ {x}qss(a, lam=1)", table) for x in ("a + ", ""))
    assert both.objective == pytest.approx(alone.objective, rel=2e-7)
    assert both.redundant == ("a",)


def test_whole_weights_equal_repeated_rows(table):
    counts = np.arange(300) % 3
    weighted = triqr.rqss("y ~ qss(a) + z", table, weights=counts)
    repeated = triqr.rqss("y ~ qss(a) + z", table.loc[table.index.repeat(counts)])
    assert weighted.lambdas.tolist() == pytest.approx(repeated.lambdas.tolist())
    assert weighted.objective == pytest.approx(repeated.objective, rel=2e-7)
    assert weighted.edf == repeated.edf
