"""From quantiles to a distribution, and whether they hold."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import triqr
from tests.oracle import highs
from triqr.cli import main

TAUS = [0.5, 0.05, 0.15, 0.3, 0.7, 0.85, 0.95]


def draw(seed, n, law):
    rng = np.random.default_rng(seed)
    x = rng.random(n)
    return pd.DataFrame({"x": x, "y": np.sin(6 * x) + (0.3 + x) * law.rvs(n, random_state=rng)})


@pytest.mark.parametrize("estimator", ["exact", "smoothed"])
@pytest.mark.parametrize("law", [stats.norm(), stats.t(2), stats.gamma(3)])
def test_scores_of_new_data_are_standard_normal(estimator, law):
    fits = triqr.rqss("y ~ qss(x, knots=20)", draw(0, 3000, law), tau=TAUS, estimator=estimator)
    z = fits.z_scores(new := draw(1, 10_000, law))
    assert stats.kstest(fits.cdf(new), "uniform").statistic < 0.03
    assert (z.mean(), z.std()) == pytest.approx((0, 1), abs=0.06)
    assert np.mean(np.abs(z) > 3.3) < 0.005
    line = fits.z_scores({"x": 0.3, "y": np.linspace(-60, 60, 5001)})
    assert np.all(np.diff(line) > 0)
    on_fits = fits.cdf({"x": 0.3, "y": fits.predict({"x": [0.3]})[0]})
    assert on_fits == pytest.approx(TAUS, abs=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_short_tail(sign):
    x, noise = (r := np.random.default_rng(0)).random(1000), r.normal(size=1000)
    y, taus = sign * np.exp(2 * x + 0.6 * noise), [0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97]
    rows = {"x": x, "y": np.r_[-sign * 1e3, y[1:]]}  # A gross error must not lengthen it.
    fits = triqr.rqss("y ~ qss(x)", rows, tau=taus, estimator="smoothed")
    for z, error in ((-5, 1), (-3, 0.25), (3, 0.25)):
        scores = fits.z_scores({"x": x, "y": sign * np.exp(2 * x + 0.6 * z)})
        assert sign * np.median(scores) == pytest.approx(z, abs=error)
    beyond = {"x": [0.5, 2], "y": [sign, sign]}
    assert np.isnan(fits.cdf(beyond, outside="nan")).tolist() == [False, True]
    with pytest.raises(ValueError, match="outside the range"):
        fits.z_scores(beyond, outside="raise")


def test_missing_values_point_masses_and_surfaces(table):
    fits = triqr.rq("y ~ 1", {"y": [0] * 70 + [*range(1, 31)]}, tau=[0.1, 0.3, 0.5, 0.895])
    low, tied, missing = fits.z_scores({"y": [-1, 0, None]})
    assert tied == pytest.approx(stats.norm.ppf(0.7 / 2), abs=0.01)
    assert low < stats.norm.ppf(0.1)
    assert np.isnan(missing)
    surfaces = triqr.triogram(table.u, table.v, table.y, tau=[0.3, 0.7])
    assert surfaces.cdf(table) == pytest.approx(surfaces.cdf())
    with pytest.raises(ValueError, match="no column 'y'"):
        fits.cdf({"x": [1]})


def test_calibration_finds_what_a_fit_misses():
    old, new = (draw(seed, 4000, stats.norm()).assign(g=["p", "q"] * 2000) for seed in (0, 1))
    good, bad = (triqr.rqss(f"y ~ {x} + g", old, tau=0.9) for x in ("qss(x)", "x"))
    found = good.calibration(new, level=0.999)
    assert found.holds.all()
    assert found.iloc[0].below == np.mean(new.y < good.predict(new))
    assert found.iloc[0].lower == stats.binom.ppf(0.0005, 4000, 0.9) / 4000
    assert list(found.loc["g"].index) == ["p", "q"]
    assert bad.calibration(new).loc["x"].holds.mean() < 0.5
    assert bad.calibration().iloc[0].below == pytest.approx(0.9)
    _, along_x, _ = bad.plot("calibration", data=new)
    assert along_x.lines[1].get_ydata() == pytest.approx(bad.calibration(new).loc["x"].below)


def test_pseudo_r2(table):
    X = np.c_[np.ones(300), table.a]
    expected = 1 - highs(X, table.y, 0.8, table.z) / highs(X[:, :1], table.y, 0.8, table.z)
    assert triqr.rq("y ~ a", table, tau=0.8, weights="z").pseudo_r2 == pytest.approx(expected, 1e-5)


def test_the_command_line_adds_them(table, tmp_path):
    fits = triqr.rqss("y ~ qss(a) + g", table, tau=[0.3, 0.5, 0.7])
    model, file, out = (str(tmp_path / name) for name in ("model", "in.csv", "out.csv"))
    fits.save(model)
    table.to_csv(file, index=False)
    assert main(["predict", model, file, "--cdf", "--z-scores", "-o", out]) == 0
    assert pd.read_csv(out).z_score.to_numpy() == pytest.approx(fits.z_scores())
    assert pd.read_csv(out).cdf.to_numpy() == pytest.approx(fits.cdf())
