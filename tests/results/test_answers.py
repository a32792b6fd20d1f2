"""Contrasts, slopes, nested tests, and the tables of several taus."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import triqr

GRID = np.linspace(0.02, 0.98, 49)


def sample(n=500, seed=0, gap=1.0):
    r = np.random.default_rng(seed)
    data = pd.DataFrame({"x": r.random(n), "g": r.choice(["a", "b"], n), "w": r.random(n)})
    late = gap * (data.g == "b") * 3 * np.maximum(data.x - 0.5, 0)
    return data.assign(y=np.sin(5 * data.x) + late + 0.3 * r.normal(size=n))


@pytest.fixture(scope="module", params=["exact", "smoothed"])
def fit(request):
    return triqr.rqss("y ~ qss(x, by=g)", sample(), estimator=request.param)


@pytest.fixture(scope="module")
def fits():
    return triqr.rqss("y ~ qss(x) + w", sample(gap=0), tau=[0.9, 0.1, 0.5], estimator="smoothed")


def test_in_a_linear_model_they_are_the_coefficients_intervals():
    data = sample().assign(t=lambda d: pd.Timestamp("2020") + pd.to_timedelta(99 * d.w, "D"))
    fit = triqr.rq("y ~ x + g + t", data)
    z, errors, row = stats.norm.ppf(0.975), fit.standard_errors(), data[:1]
    found = {
        "g[T.b]": fit.contrast(row.assign(g="b"), row.assign(g="a"), interval="pointwise"),
        "x": fit.slopes(row, "x", interval="pointwise"),
        "t": fit.slopes(row, "t", interval="pointwise"),
    }
    for name, band in found.items():
        expected = fit.params[name] + z * errors[name] * np.array([0, -1, 1])
        assert band.iloc[0].tolist() == pytest.approx(expected, rel=1e-4)
    effect = fit.effects(row, interval="pointwise")["x"].iloc[0]
    assert effect.upper - effect.fit == pytest.approx(z * errors.x * abs(row.x[0] - data.x.mean()))


def test_a_contrast_shows_where_groups_differ(fit):
    a, b = {"x": GRID, "g": "b"}, {"x": GRID, "g": "a"}
    band, narrow = (fit.contrast(a, b, interval=kind) for kind in ("uniform", "pointwise"))
    assert band.fit.to_numpy() == pytest.approx(fit.predict(a) - fit.predict(b))
    truth = 3 * np.maximum(GRID - 0.5, 0)
    assert np.all((band.lower < truth) & (truth < band.upper) & (band.lower < narrow.lower))
    assert np.all(band.lower[GRID > 0.75] > 0)
    assert np.abs(fit.contrast(a, a, interval="pointwise")).max().max() < 1e-12
    marked = np.isfinite(fit.plot_contrast(a, b).lines[-1].get_ydata())
    assert np.array_equal(marked, (band.lower > 0) | (band.upper < 0))


def test_slopes_show_where_a_curve_rises(fit):
    band = fit.slopes({"x": GRID, "g": "a"}, "x", interval="pointwise")
    assert band.fit.to_numpy() == pytest.approx(fit.terms["qss(x, by=g)[a]"].slope(GRID), abs=0.02)
    assert np.mean((band.lower < 5 * np.cos(5 * GRID)) & (5 * np.cos(5 * GRID) < band.upper)) > 0.88
    assert np.all(band.upper[abs(GRID - 0.63) < 0.05] < 0)
    assert np.isnan(fit.slopes({"x": [0.5, None], "g": "a"}, "x", interval="uniform").iloc[1]).all()


def test_slopes_follow_the_chain_rule_through_transforms_and_products():
    data = sample().assign(y=lambda d: np.exp(2 * np.log(d.x) * d.w + 1))
    fit = triqr.rq("y ~ log(x):w", data, transform="log")
    assert fit.slopes(data[:5], "x") == pytest.approx((2 * data.w * data.y / data.x)[:5], rel=1e-3)
    plane = triqr.triogram(data.x, data.w, 2 * data.x - 3 * data.w, lam=1)
    assert [plane.slopes([[0.5, 0.5]], k).item() for k in "xw"] == pytest.approx([2, -3], rel=1e-5)


def test_clusters_widen_a_contrast():
    r, g = np.random.default_rng(0), np.repeat(np.arange(40), 10)
    data = {"x": r.random(400), "arm": g % 2, "y": r.normal(size=40)[g] + r.normal(0, 0.5, 400)}
    rows = {"x": [0.5], "arm": 1}, {"x": [0.5], "arm": 0}
    fits = (triqr.rqss("y ~ qss(x) + arm", data, clusters=given) for given in (None, g))
    plain, allowed = (np.ptp(fit.contrast(*rows, interval="pointwise").to_numpy()) for fit in fits)
    assert allowed > 2 * plain


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.contrast({"x": [0, 1], "g": "a"}, {"x": [0, 1, 1], "g": "a"}), "2 and 3 rows"),
        (lambda f: f.slopes(None, "g"), "use contrast"),
        (lambda f: f.predict(interval="prediction"), "fit two taus"),
        (lambda f: f.plot_contrast(sample(9), sample(9)), "name it in along="),
        (lambda f: f.wald_test(triqr.rqss("y ~ qss(w, lam=1)", sample())), "larger fit"),
        (lambda f: f.wald_test(triqr.rq("y ~ w", sample())), "larger fit"),
        (lambda f: f.plot(colour="red"), "such as color="),
    ],
)
def test_what_is_refused(fit, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(fit)


def test_nested_smooth_models_are_told_apart(fit):
    data = sample()
    common, line = triqr.rqss("y ~ qss(x) + g", data), triqr.rq("y ~ x + g", data)
    assert fit.wald_test(common).p_value < 1e-4
    assert common.wald_test(line).p_value < 1e-4
    assert common.wald_test("qss(x)").p_value < 1e-4


@pytest.mark.slow
def test_those_tests_hold_their_size():
    def p_values(seed):
        data = sample(200, seed, 0)
        flat = data.assign(y=data.y - np.sin(5 * data.x) + data.x)
        by_group = triqr.rqss("y ~ qss(x, by=g, lam=0.3)", data)
        curve = triqr.rqss("y ~ qss(x, lam=0.3)", flat).wald_test(triqr.rq("y ~ x", flat))
        return by_group.wald_test(triqr.rqss("y ~ qss(x, lam=0.3)", data)).p_value, curve.p_value

    for found in np.transpose([p_values(seed) for seed in range(20)]):
        assert stats.kstest(found, "uniform").pvalue > 0.01


def test_the_tables_of_several_taus(fits):
    new = sample(300, 1, 0)
    residuals = new.y - fits[0.1].predict(new)
    assert fits.loss(new)[0.1] == pytest.approx(np.mean(residuals * (0.1 - (residuals < 0))))
    table = fits.table().set_index(["tau", "term"])
    assert table.loc[0.1].equals(fits[0.1].summary().coefficients.rename_axis("term"))
    assert fits.confidence_intervals().loc[0.9].equals(fits[0.9].confidence_intervals())
    assert fits.calibration(new).loc[0.5].equals(fits[0.5].calibration(new))
    assert fits.effects(new)[0.9].sum(axis=1).to_numpy() == pytest.approx(fits[0.9].predict(new))


def test_draws_follow_the_cdf(fits):
    draws = fits.sample({"x": [0.3, None], "w": 0.5}, 4000, seed=1)
    assert np.isnan(draws[1]).all()
    z = fits.z_scores({"x": 0.3, "w": 0.5, "y": draws[0]})
    assert z == pytest.approx(np.random.default_rng(1).normal(size=4000), abs=1e-5)


@pytest.mark.parametrize("tau", [0.5, [0.2, 0.8]])
def test_a_notebook_shows_a_table_of_escaped_text(tau):
    data = sample(50).replace({"g": {"b": "b<script>"}})
    html = triqr.rq("y ~ g", data, tau=tau)._repr_html_()
    assert "<table" in html
    assert "&lt;script&gt;" in html
    assert "<script>" not in html


def test_predictions_in_original_units():
    data = sample(60).assign(y=lambda d: np.exp(d.y))
    for response, inverse in {
        "log(y)": np.exp,
        "np.sqrt(y / 2 + 1)": lambda z: 2 * z**2 - 2,
    }.items():
        fit = triqr.rq(f"{response} ~ x", data)
        band = fit.predict(interval="pointwise", original_units=True).to_numpy()
        assert band == pytest.approx(inverse(fit.predict(interval="pointwise").to_numpy()))
    with pytest.raises(ValueError, match="Apply its inverse"):
        triqr.rq("I(1 / y) ~ x", data).predict(original_units=True)
