"""Joint draws, conformal intervals, updates, and every way in."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import rasterio
from scipy.signal import lfilter

import triqr
from triqr.cli import main
from triqr.sklearn import DistributionRegressor


def series(r, n, slow=0.0):
    """Noise of variance 1 and the correlation 0.8, and any `slow` noise that lasts 50 steps."""
    fast, lasting = (lfilter([(1 - k**2) ** 0.5], [1, -k], r.normal(size=n)) for k in (0.8, 0.98))
    x = r.random(n)
    return pd.DataFrame({"t": np.arange(n), "x": x, "y": 10 + 2 * x + fast + slow * lasting})


@pytest.mark.parametrize("slow", [0, 0.8])
@pytest.mark.slow
def test_intervals_for_daily_totals_hold(slow, r):
    table = series(r, 24 * 1500, slow)
    law, new = triqr.distribution("y ~ x", table[:12_000], time="t"), table[12_000:]
    totals = law.sample(new, 200, seed=0).reshape(-1, 24, 200).sum(axis=1)
    low, high = np.quantile(totals, [0.05, 0.95], axis=1)
    seen = new.y.to_numpy().reshape(-1, 24).sum(axis=1)
    assert 0.85 < np.mean((low < seen) & (seen < high)) < 0.95
    with pytest.warns(UserWarning, match="correlated by t"):
        apart = law.sample(new[:2][["x"]], 4000, seed=0)
    assert abs(np.corrcoef(apart)[0, 1]) < 0.06
    assert np.corrcoef(law.sample(new[:2][["x"]], 4000, time=[0, 1]))[0, 1] > 0.7


@pytest.mark.parametrize(("formula", "clusters"), [("y ~ 1", "g"), ("y ~ re(g)", None)])
def test_draws_of_one_new_subject_are_correlated(formula, clusters, r):
    g = np.arange(1500) % 150
    table = {"g": g, "y": r.normal(size=150)[g] + r.normal(size=1500)}
    law = triqr.distribution(formula, table, clusters=clusters)
    found = np.corrcoef(law.sample({"g": [900, 900, 901]}, 4000, seed=0))
    assert found[0, 1:] == pytest.approx([0.5, 0], abs=0.1)


@pytest.mark.parametrize("counts", [False, True])
def test_conformal_intervals_hold_under_a_wrong_model(counts, r):
    """Each of 20 rows in turn is the new one, so the guarantee holds exactly."""
    draw = (lambda n, k: r.poisson(3 * k, n)) if counts else (lambda n, k: k * r.normal(size=n))
    law = triqr.distribution("y ~ x", {"x": r.random(300), "y": draw(300, 1)}, transform=None)
    rows, held = pd.DataFrame({"x": r.random(20), "y": draw(20, 2)}), 0
    for k in range(20):
        low, high = law.conformalize(rows.drop(k)).interval(rows[k : k + 1], 0.8).iloc[0]
        held += low <= rows.y[k] <= high
    assert held >= 16 if counts else held == 16
    with pytest.warns(UserWarning, match="takes 99 or more"):
        assert np.isinf(law.conformalize(rows).interval(rows, 0.99)).all(axis=None)


def test_the_fitted_rows_cannot_calibrate(table):
    with pytest.raises(ValueError, match="not fitted"):
        triqr.distribution("y ~ z", table).conformalize(table[:100])


@pytest.mark.parametrize("response", ["y", "count", "rain"])
@pytest.mark.slow
def test_an_update_predicts_as_a_fresh_fit_does(response, r, monkeypatch):
    """The last tenth of the rows lies beyond the others in t, where the trend turns."""
    t = np.r_[np.linspace(0, 1, 2000), r.uniform(0.9, 1, 5000)]
    x, mean = r.random(len(t)), np.sin(5 * t) + 8 * np.maximum(t - 0.9, 0)
    y = mean + x + 0.3 * r.normal(size=len(t))
    responses = {"y": y, "count": r.poisson(np.exp(1 + mean)), "rain": np.maximum(y, 0) ** 2}
    table = pd.DataFrame({"t": t, "x": x, "y": responses[response]})
    old, fresh = (triqr.distribution("y ~ qss(t) + x", table[:n], time=False) for n in (1800, 2000))
    monkeypatch.setattr("triqr.engine.smoothness.fit_median", None)
    updated, new = old.update(table[:2000]), table[2000:]
    assert updated.crps(new) < 1.03 * fresh.crps(new)
    assert np.abs(updated.quantile(new) - old.quantile(new, outside="extend")).mean() > 0.05


def test_an_update_follows_rows_that_have_gone_or_changed(table):
    law = triqr.distribution("y ~ auto(a, z)", table, weights=np.ones(300))
    with pytest.raises(ValueError, match="weights= as an array"):
        law.update(table)
    moved = law.update(table.assign(y=table.y + 5), weights=np.ones(300))
    assert moved.chosen_formula == law.chosen_formula
    assert moved.quantile(table) == pytest.approx(law.quantile(table) + 5, abs=0.15)
    assert not moved.fits[0.5].predict(table[:3], interval="pointwise").isna().any(axis=None)


def test_a_loaded_model_updates_unless_that_would_run_code(table, tmp_path):
    law = triqr.distribution("y ~ qss(a, knots=9) + g", table[:270], weights="z")
    law.save(tmp_path / "model")
    for one in (triqr.load(tmp_path / "model"), pickle.loads(pickle.dumps(law))):
        assert one.update(table).quantile(table) == pytest.approx(law.update(table).quantile(table))
    triqr.distribution("y ~ qss(a, knots=np.arange(3) / 2)", table).save(tmp_path / "model")
    with pytest.raises(ValueError, match="written out"):
        triqr.load(tmp_path / "model").update(table)


def test_plots(table):
    law = triqr.distribution("y ~ qss(a)", table)
    median = law.plot().lines[-1]
    assert median.get_ydata() == pytest.approx(law.quantile({"a": median.get_xdata()}))
    assert len(law.plot(data=table[:50], along="z").collections) == 4
    heights = law.plot("pit", data=table.assign(y=table.y + 1)).lines[-1].get_ydata()
    assert heights[-1] > 2 > 0.5 > heights[0]
    assert law.plot("calibration")[0].get_xlabel() == "probability integral transform"
    assert len(triqr.distribution("y ~ qss(a) + g", table).plot()) == 2


def test_a_map_of_an_exceedance(table, tmp_path):
    law = triqr.distribution("y ~ qss(u, v, mesh=30) + z", table)
    law.to_raster(tmp_path / "map.tif", resolution=0.25, above=1.5, covariates={"z": 0.3})
    with rasterio.open(tmp_path / "map.tif") as raster:
        (u, v), found = raster.xy(1, 2), raster.read(1)[1, 2]
    assert found == pytest.approx(law.exceedance({"u": [u], "v": [v], "z": [0.3]}, 1.5)[0], 1e-5)


@pytest.mark.parametrize("saving", [[], ["--no-data"]])
def test_the_command_line(table, tmp_path, capsys, saving):
    file, model, out = (str(tmp_path / name) for name in ("in.csv", "model", "out.csv"))
    table.to_csv(file, index=False)
    assert main(["fit", file, "y ~ qss(a) + g", "--distribution", "--save", model, *saving]) == 0
    assert "generalized Pareto" in capsys.readouterr().out
    asked = ["--tau", "0.5", "0.999", "--level", "0.8", "--above", "2", "--cdf"]
    assert main(["predict", model, file, *asked, "-o", out]) == 0
    law, found = triqr.distribution("y ~ qss(a) + g", table), pd.read_csv(out).iloc[:, 6:]
    assert list(found) == ["quantile_0.5", "quantile_0.999", "lower", "upper", "above_2", "cdf"]
    parts = law.quantile(table, [0.5, 0.999, 0.1, 0.9]), law.exceedance(table, 2), law.cdf(table)
    assert found.to_numpy() == pytest.approx(np.column_stack(parts), abs=1e-4)
    assert main(["fit", file, "y ~ a", "--distribution", "--tau", "0.9"]) != 0
    assert "predict --tau" in capsys.readouterr().err


def test_scikit_learn(table):
    X = table[["a", "z", "g"]]
    model, law = (
        DistributionRegressor().fit(X, table.y),
        triqr.distribution("y ~ auto(a, z, g)", table),
    )
    assert model.predict(X) == pytest.approx(law.quantile(X))
    assert model.predict_interval(X, 0.8) == pytest.approx(model.predict_quantiles(X, [0.1, 0.9]))


@pytest.mark.slow
@pytest.mark.parametrize("response", ["y", "count", "rain"])
def test_dask(response, r, monkeypatch):
    monkeypatch.setattr("triqr.streaming.survey._SAMPLED", 3000)
    x = r.random(12_000)
    y = np.sin(5 * x) + r.normal(size=len(x))
    responses = {"y": y, "count": r.poisson(1 + 3 * x), "rain": np.maximum(y, 0) ** 2}
    table, new = pd.DataFrame({"x": x, "y": responses[response]}), {"x": np.linspace(0.1, 0.9, 9)}
    lazy, whole = (
        triqr.distribution("y ~ qss(x, knots=15)", t) for t in (dd.from_pandas(table, 3), table)
    )
    assert lazy.cdf(new, [[0, 1, 2]]) == pytest.approx(whole.cdf(new, [[0, 1, 2]]), abs=0.05)


def test_a_pickle_of_a_formula_that_names_a_module_can_be_updated(r):
    table = pd.DataFrame({"x": 1 + r.random(200), "y": r.normal(size=200)})
    law = triqr.distribution("y ~ np.log(x)", table[:180])
    again = pickle.loads(pickle.dumps(law))
    assert again.update(table).quantile(table) == pytest.approx(law.update(table).quantile(table))
