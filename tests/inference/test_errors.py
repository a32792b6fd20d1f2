"""Standard errors, tests and bands against closed forms and invariances."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import triqr


def sample(seed, n):
    x, z, noise = np.random.default_rng(seed).normal(size=(3, n))
    return pd.DataFrame({"x": x, "z": z, "y": 1 + x + noise, "row": np.arange(n)})


@pytest.fixture(scope="module")
def line():
    return sample(0, 3000)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("iid", {}),
        ("nid", {}),
        ("kernel", {}),
        ("cluster", {"clusters": np.arange(3000) // 5}),
        ("bootstrap", {"replications": 20, "n_jobs": 1}),
        ("bootstrap", {"replications": 20, "n_jobs": 1, "resampling": "wild"}),
        ("bootstrap", {"replications": 20, "n_jobs": 1, "clusters": np.arange(3000) // 5}),
    ],
)
@pytest.mark.slow
def test_errors_match_the_asymptotic_formula(method, options):
    """One sample's error is itself off by a tenth, so the mean of a dozen is compared."""
    fits = (triqr.rq("y ~ x", sample(seed, 3000), tau=0.3) for seed in range(12))
    errors = np.mean([fit.standard_errors(method, **options) for fit in fits])
    assert errors == pytest.approx(np.sqrt(0.21 / 3000) / norm.pdf(norm.ppf(0.3)), rel=0.08)


@pytest.mark.parametrize("method", ["cluster", "bootstrap"])
def test_copies_within_a_cluster_add_no_information(method):
    options = {"replications": 20, "n_jobs": 1} if method == "bootstrap" else {}
    tables = [pd.concat([sample(seed, 500)] * 4) for seed in range(12)]
    errors = [
        triqr.rq("y ~ x", t).standard_errors(method, clusters=t.row, **options) for t in tables
    ]
    assert np.mean(errors) == pytest.approx(np.sqrt(np.pi / 2 / 500), rel=0.1)


@pytest.mark.parametrize("method", ["nid", "kernel"])
def test_whole_weights_equal_repeated_rows(line, method):
    data, counts = line[:300], np.arange(300) % 3
    weighted = triqr.rq("y ~ x", data, weights=counts).standard_errors(method)
    repeated = triqr.rq("y ~ x", data.loc[data.index.repeat(counts)]).standard_errors(method)
    assert weighted.tolist() == pytest.approx(repeated.tolist(), rel=1e-4)


def test_tied_responses(line):
    fit = triqr.rq("y ~ g", {"y": line.y.round().clip(0, 2), "g": line.z > 0})
    with pytest.warns(UserWarning, match="tied"):
        assert np.isfinite(fit.standard_errors("bootstrap", replications=20)).all()
    assert any("cannot be estimated" in note for note in fit.summary().notes)


def test_wald_tests(line):
    fit = triqr.rq("y ~ x + z", line)
    row = fit.summary().coefficients.loc["z"]
    for null in ("z", triqr.rq("y ~ x", line)):
        assert fit.wald_test(null) == pytest.approx((row.t_value**2, 1, row.p_value))
    assert fit.wald_test(["x", "z"]).p_value < 1e-9
    with pytest.raises(ValueError, match="same tau"):
        fit.wald_test(triqr.rq("y ~ x", line, tau=0.3))


def test_equal_slopes(line):
    data = line.assign(spreading=line.y * (4 + line.z))
    assert triqr.rq("y ~ x + z", data, tau=[0.2, 0.5, 0.8]).equal_slopes_test().p_value > 0.05
    test = triqr.rq("spreading ~ x + z", data, tau=[0.2, 0.5, 0.8]).equal_slopes_test("z")
    assert test.df == 2
    assert test.p_value < 1e-6


def test_a_linear_band_follows_from_the_covariance(line):
    fit = triqr.rq("y ~ x", line)
    band, point = fit.predict({"x": [2]}, interval="pointwise", level=0.9), np.array([1, 2])
    expected = norm.ppf(0.95) * np.sqrt(point @ fit.covariance().to_numpy() @ point)
    assert (band.upper - band.fit).item() == pytest.approx(expected)
    uniform = fit.predict({"x": [2]}, interval="uniform", level=0.9)
    scheffe = np.sqrt(-2 * np.log(0.1)) / norm.ppf(0.95)
    assert (uniform.upper - uniform.fit).item() == pytest.approx(expected * scheffe, rel=0.04)


@pytest.mark.parametrize("term", ["qss(a)", "qss(a, order=0)", "qss(u, v)", "qss(a, by=g) + z"])
def test_bands_scale_with_y(table, term):
    table = table[:150]
    plain, scaled = (triqr.rqss(f"{y} ~ {term}", table) for y in ("y", "I(1e6 * y)"))
    pointwise, uniform = (plain.predict(table, interval=kind) for kind in ("pointwise", "uniform"))
    assert list(uniform) == ["fit", "lower", "upper"]
    assert np.all((uniform.lower < pointwise.lower) & (pointwise.lower < pointwise.fit))
    band = scaled.predict(table, interval="uniform")
    assert (band.upper - band.lower).to_numpy() == pytest.approx(
        1e6 * (uniform.upper - uniform.lower), rel=0.02
    )


def test_bands_widen_with_the_noise():
    x, noise = np.random.default_rng(0).random(3000), np.random.default_rng(1).normal(size=3000)
    fit = triqr.rqss("y ~ qss(x)", {"x": x, "y": np.sin(6 * x) + (0.1 + x) * noise})
    band = fit.predict({"x": [0.15, 0.85, np.nan]}, interval="pointwise")
    narrow, wide, missing = band.upper - band.lower
    assert wide > 2 * narrow
    assert np.isnan(missing)


def test_the_draws_that_large_surfaces_use_agree_with_the_exact_band(monkeypatch):
    x, y, noise = np.random.default_rng(0).random((3, 400))

    def widths():
        fit = triqr.triogram(x, y, x * y + noise, lam=1, mesh="data")
        return np.ptp(fit.predict(interval="uniform").to_numpy(), axis=1)

    exact = widths()
    monkeypatch.setattr("triqr.inference.sandwich._MOST_EXACT", 0)
    assert widths() == pytest.approx(exact, rel=0.15)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"constraints": "z <= 0"}, "constraints"),
        ({"lasso": 5}, "lasso"),
        ({"tau": 0.995}, "beyond"),
    ],
)
def test_invalid_intervals_say_so(table, options, reason):
    fit = triqr.rq("y ~ a + z", table, **options)
    assert any(reason in note for note in fit.summary("kernel").notes)
    with pytest.warns(UserWarning, match=reason):
        fit.standard_errors("kernel")


def test_the_summary(table):
    data = table.assign(**{"<b>$x$": table.z, "idle": np.random.default_rng(1).random(300)})
    summary = triqr.rqss("y ~ qss(a) + qss(idle) + qss(u, v) + `<b>$x$` + g", data).summary()
    assert summary.smooths.p_value.lt(0.001).tolist() == [True, False, True]
    assert summary.coefficients.loc["<b>$x$", "estimate"] == pytest.approx(1, abs=0.25)
    assert summary.notes == []
    assert all(word in str(summary) for word in ("SIC", "fidelity", "optimal", "variation"))
    assert "&lt;b&gt;$x$" in summary._repr_html_()
    assert "<b>$x$" not in summary._repr_html_()


def test_a_level_with_one_row_has_no_standard_error(table):
    fit = triqr.rq("y ~ g", table.assign(g=["lone", *table.g[1:].replace("p", "a")]))
    errors = fit.standard_errors("bootstrap", replications=10)
    assert list(errors.index[errors.isna()]) == ["g[T.lone]"]


def test_counts_get_a_caution_even_if_the_fit_is_not_tied():
    rng = np.random.default_rng(20)
    fit = triqr.rq("y ~ x", {"x": rng.random(300), "y": rng.poisson(3, 300)})
    with pytest.warns(UserWarning, match="discrete"):
        fit.confidence_intervals("kernel")


def test_a_coefficient_without_an_error_has_no_covariance_or_test(table):
    data = table.assign(g=["lone", *table.g[1:].replace("p", "a")])
    fit = triqr.rq("y ~ g", data)
    missing = fit.covariance("kernel").isna()
    assert missing["g[T.lone]"].all()
    assert missing.sum(axis=None) == 7
    with pytest.warns(UserWarning, match="leaves out"):
        assert np.isnan(fit.wald_test("g[T.lone]").p_value)
    with pytest.warns(UserWarning, match="leaves out"):
        assert fit.wald_test("g") == fit.wald_test(["g[T.q]", "g[T.r]"])


def test_clusters_without_weight_do_not_count(line):
    data = line.assign(group=line.row // 30, w=1.0 * (line.row < 180))
    padded, plain = (
        triqr.rq("y ~ x", rows, weights="w").confidence_intervals(clusters=rows.group)
        for rows in (data, data[:180])
    )
    np.testing.assert_allclose(padded, plain, rtol=1e-4)
