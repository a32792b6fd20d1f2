"""Errors and bands in panels, products and wandering series, and tables for a paper."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import triqr
from benchmarks import coverage


@pytest.mark.parametrize("size", [4, 8])
def test_even_groups_have_the_errors_of_the_bootstrap(size, r):
    g = np.repeat(np.arange(200), size)
    x, noise = r.normal(size=(2, len(g)))
    fit = triqr.rq(
        "y ~ x + C(g)", {"x": x, "g": g, "y": x + r.normal(size=200)[g] + noise}, clusters="g"
    )
    spread = {4: 0.052, 8: 0.037}[size]  # Of the estimate, over 200 samples.
    assert fit.standard_errors()["x"] == pytest.approx(spread, rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["exact", "smoothed"])
@pytest.mark.parametrize("design", [coverage.moving_bump, coverage.survey_lines])
def test_bands_hold(design, estimator):
    assert 0.92 < np.mean([design(estimator, seed) for seed in range(10)]) < 0.99


def test_a_product_gets_the_nodes_that_it_needs(r):
    a, b = r.random((2, 600))
    truth = np.sin(11 * a) * np.cos(11 * b)
    data = {"a": a, "b": b, "y": truth + r.normal(0, 0.05, 600)}
    free, held = (
        triqr.rqss(f"y ~ qss(a{knots}) * qss(b{knots})", data, estimator="smoothed")
        for knots in ("", ", knots=7")
    )
    assert np.std(free.fitted - truth) < 0.5 * np.std(held.fitted - truth)


def test_a_random_walk_is_not_taken_for_stationary_noise(r):
    assert np.mean([coverage.random_walk(seed) for seed in range(12)]) == 1
    steady = {"t": np.arange(300), "y": lfilter([1], [1, -0.7], r.normal(size=300))}
    assert not triqr.rq("y ~ t", steady, time="t").summary().notes


@pytest.mark.parametrize("estimator", ["exact", "smoothed"])
def test_no_band_depends_on_the_rows_order(estimator, r):
    c = np.repeat(np.arange(30), 12)
    table = pd.DataFrame({"x": r.random(360), "z": r.normal(size=360), "k": c % 3, "c": c})
    table["y"] = np.sin(4 * table.x) * table.k + r.normal(size=30)[c] + r.normal(size=360)
    bands = [
        triqr.rqss("y ~ qss(x, by=k) + z", rows, clusters="c", estimator=estimator).predict(
            table[:9], interval="pointwise"
        )
        for rows in (table, table.sample(frac=1, random_state=0))
    ]
    assert bands[1].to_numpy() == pytest.approx(bands[0].to_numpy(), abs=0.005)


@pytest.mark.slow
def test_a_summary_fits_nothing_and_keeps_its_size(monkeypatch):
    assert 0.02 < np.mean([coverage.idle_levels(40, seed)[0] for seed in range(10)]) < 0.08
    fit = triqr.rqss("y ~ qss(x)", {"x": np.arange(99), "y": np.sin(np.arange(99) ** 2)})
    monkeypatch.setattr("triqr.estimators.exact.solve_problem", None)
    assert fit.summary().smooths.p_value.notna().all()


@pytest.fixture(scope="module")
def fits():
    r = np.random.default_rng(0)
    table = pd.DataFrame(r.normal(size=(500, 2)), columns=["a", "b_%"]).assign(g=np.arange(500) % 4)
    table["y"] = table.a + table["b_%"] + r.normal(size=500)
    return triqr.rq("y ~ a + `b_%` + C(g)", table, tau=[0.25, 0.75])


def test_equations_are_tested(fits):
    fit, contrast = fits[0.25], pd.Series({"a": 1, "b_%": -1})
    names = list(contrast.index)
    square = (contrast @ fit.params[names]) ** 2 / (
        contrast @ fit.covariance().loc[names, names] @ contrast
    )
    assert fit.wald_test("a = `b_%`") == pytest.approx((square, 1, stats.f.sf(square, 1, 494)))
    assert fit.wald_test("a = 0") == pytest.approx(fit.wald_test("a"))
    assert fit.wald_test(["a = 1", "2 * `b_%` = 2"]) == pytest.approx(
        fit.wald_test("a = `b_%` = 1")
    )
    with pytest.raises(ValueError, match="of equations"):
        fit.wald_test("a >= 0")


def test_a_table_for_a_paper(fits):
    table = fits.regression_table(omit="C(g)", digits=2)
    assert list(table.index) == ["Intercept", "", "a", "", "b_%", "", "Observations"]
    fit = fits[0.75]
    assert table["0.75"].iloc[2:4].tolist() == [
        f"{fit.params.a:.2f}",
        f"({fit.standard_errors().a:.2f})",
    ]
    pytest.importorskip("jinja2")
    assert r"b\_\%" in table.to_latex(escape=True)


def test_contrasts_and_slopes_at_each_tau(fits):
    row = {"a": [0.0, 1.0], "b_%": 0, "g": 1}
    assert fits.slopes(row, "a") == pytest.approx(np.tile(fits.params.loc["a"], (2, 1)))
    bands = fits.contrast(row, row | {"a": 0.0}, interval="pointwise")
    assert bands[0.75].equals(fits[0.75].contrast(row, row | {"a": 0.0}, interval="pointwise"))


@pytest.mark.parametrize(
    "jump", ["I(t > 4)", "I(t >= 4)", "np.floor(t)", "qss(t, order=0, lam=0.1)"]
)
def test_a_slope_at_a_jump_is_that_beside_it(jump):
    t = np.repeat(np.arange(0, 10.5, 0.5), 3)
    fit = triqr.rqss(f"y ~ t + {jump}", {"t": t, "y": 2 * t + 5 * (t > 4)})
    found = fit.slopes({"t": [4, 4 - 1e-6, 4.5, 10]}, "t")
    assert found == pytest.approx(fit.params["t"], abs=1e-4)


def test_a_column_is_not_nested_for_being_spelt_in_a_term(r):
    table = pd.DataFrame(r.random((100, 3)), columns=["x", "s", "y"])
    with pytest.raises(ValueError, match="null fit must be"):
        triqr.rqss("y ~ qss(x)", table).wald_test(triqr.rq("y ~ s", table))
