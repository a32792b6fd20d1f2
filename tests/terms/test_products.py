"""Products of two terms: their optimum, their meaning, and all that other terms can do."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import shapely

import triqr
from tests.oracle import curve_rows, penalized

PRODUCT = "qss(a):qss(b)"


def sample(n, strength=1.0, seed=0):
    r = np.random.default_rng(seed)
    data = pd.DataFrame(r.random((n, 3)), columns=list("abc")).assign(g=r.choice(list("pqr"), n))
    data["pair"] = strength * np.cos(2 * np.pi * data.a) * np.cos(2 * np.pi * data.b)
    data["truth"] = np.sin(5 * data.a) + data.b**2 + data.pair
    return data.assign(y=data.truth + 0.3 * r.normal(size=n))


@pytest.fixture(scope="module", params=["exact", "smoothed"])
def fit(request):
    return triqr.rqss("y ~ qss(a) * qss(b)", sample(800), estimator=request.param)


def margin_by_hand(x, inner):
    """Hats, their means, bends with slopes, and differences, as the manual defines them."""
    knots = np.quantile(x, np.linspace(0, 1, inner + 2))
    hats = np.column_stack([np.interp(x, knots, unit) for unit in np.eye(len(knots))])
    steps = np.diff(np.eye(len(knots)), axis=0)
    own = np.vstack([np.diff(steps, axis=0) * (len(knots) - 1), steps]) / np.ptp(x)
    return hats, hats.mean(axis=0)[None], own, steps


@pytest.mark.parametrize("lams", [(0.1, 0.02), (0.0, 0.3), (1e3, 1e3)])
def test_the_optimum_is_that_of_highs(lams):
    data = sample(120).assign(b=lambda d: 40 * d.b**2)
    product = f"qss(a, knots=3, lam={lams[0]}):qss(b, knots=2, lam={lams[1]})"
    fit = triqr.rqss(f"y ~ qss(a, lam=0.2) + b + {product}", data, tau=0.7)
    (A, mean_a, own_a, step_a), (B, mean_b, own_b, step_b) = map(
        margin_by_hand, (data.a, data.b), (3, 2)
    )
    means = np.vstack([np.kron(mean_a, np.eye(4)), np.kron(np.eye(5), mean_b)])
    penalty = np.vstack([lams[0] * np.kron(own_a, step_b), lams[1] * np.kron(step_a, own_b)])
    rows = (A[:, :, None] * B[:, None]).reshape(len(A), -1), penalty, np.vstack([means, -means])
    expected = penalized(
        data.y, data[["b"]].to_numpy(), [(0.2, curve_rows(data.a)), (1, rows)], 0.7
    )
    assert fit.converged
    assert fit.objective == pytest.approx(expected, rel=3e-7)
    assert fit.lambdas[[f"{PRODUCT} along a", f"{PRODUCT} along b"]].tolist() == list(lams)


def test_main_effects_keep_their_meaning(fit):
    new = sample(3000, seed=1)
    effects = fit.effects(new)
    assert (effects["qss(a)"] - np.sin(5 * new.a)).std() < 0.1
    assert (effects["qss(b)"] - new.b**2).std() < 0.1
    assert (effects[PRODUCT] - new.pair).std() < 0.12
    along_b = fit.terms[PRODUCT](np.array([[0.1], [0.7]]), sample(800).b.to_numpy())
    assert along_b.mean(axis=1) == pytest.approx(0, abs=1e-10)


def test_bands_a_test_and_a_file(fit, tmp_path):
    new = sample(500, seed=1)
    band = fit.predict(new, interval="pointwise")
    assert np.mean((band.lower < new.truth) & (new.truth < band.upper)) > 0.9
    assert (band.upper - band.lower).mean() < 0.55
    assert fit.summary().smooths.p_value[PRODUCT] < 1e-6
    fit.save(tmp_path / "model")
    assert triqr.load(tmp_path / "model").predict(new, interval="pointwise").equals(band)


def test_it_is_level_beyond_the_data(fit):
    assert fit.terms[PRODUCT](50, 0.3) == pytest.approx(fit.terms[PRODUCT](1, 0.3))


@pytest.mark.parametrize("estimator", ["exact", "smoothed"])
def test_it_shrinks_to_nothing_without_an_interaction(estimator):
    fits = [
        triqr.rqss("y ~ qss(a) * qss(b)", sample(300, 0, k), estimator=estimator) for k in range(4)
    ]
    assert np.median([fit.terms[PRODUCT].edf for fit in fits]) < 1
    assert max(fit.effects()[PRODUCT].std() for fit in fits) < 0.05


def test_each_margin_gets_its_own_lambda():
    data = sample(1500, 0).assign(y=lambda d: d.y + 2 * (d.a - 0.5) * np.sin(12 * d.b))
    lams = triqr.rqss("y ~ qss(a) * qss(b)", data).lambdas
    assert lams[f"{PRODUCT} along a"] > 5 * lams[f"{PRODUCT} along b"]


OTHERS = {
    "qss(b, period=1)": lambda d: np.sin(2 * np.pi * d.b),
    "qss(b, order=2)": lambda d: np.sin(4 * d.b),
    "qss(b, order=0, knots=[0.5])": lambda d: 2.0 * (d.b > 0.5),
    "qss(b, c)": lambda d: 3 * abs(d.b - d.c),
    "b": lambda d: 3 * d.b,
    "g": lambda d: 2.0 * (d.g == "q"),
    "re(g)": lambda d: 2.0 * (d.g == "q"),
}


@pytest.mark.parametrize("other", OTHERS)
@pytest.mark.slow
def test_it_composes_any_two_terms(other, tmp_path):
    data = sample(900, 0)
    truth = np.sin(6 * data.a) * OTHERS[other](data)
    data["y"] += truth - data.truth
    estimator = "exact" if len(other) % 2 else "smoothed"
    fit = triqr.rqss(f"y ~ {other} * qss(a)", data[:400], estimator=estimator)
    assert fit.converged
    assert (fit.predict(data[400:]) - truth[400:]).std() < 0.21
    fit.save(tmp_path / "model")
    assert triqr.load(tmp_path / "model").predict(data) == pytest.approx(fit.predict(data))
    for kind in ("terms", "contour"):
        assert all(ax.has_data() for ax in np.ravel(fit.plot(kind, terms=list(fit.terms)[-1])))


def test_a_new_level_gets_the_population_or_an_error():
    r = np.random.default_rng(0)
    g, x = np.repeat(np.arange(60), 10), r.uniform(-1, 1, 600)
    data = {"g": g, "x": x, "y": 2 * r.normal(size=60)[g] * x + 0.1 * r.normal(size=600)}
    fit = triqr.rqss("y ~ qss(x) * re(g)", data, tau=0.9, estimator="smoothed")
    assert fit.predict({"x": [-0.8, 0.8], "g": 99}) == pytest.approx(1.28 * 1.6, abs=0.6)
    with pytest.raises(ValueError, match="has the level 'new'"):
        triqr.rqss("y ~ qss(a, lam=1):g", sample(50)).predict({"a": [0.5], "g": "new"})


@pytest.mark.parametrize("estimator", ["exact", "smoothed"])
def test_dask(estimator):
    formula, data = "y ~ qss(a, knots=5) * qss(b, knots=4)", sample(300)
    fits = [triqr.rqss(formula, t, estimator=estimator) for t in (data, dd.from_pandas(data, 3))]
    assert fits[1].objective == pytest.approx(fits[0].objective, rel=1e-5)


def test_clusters_keep_it_from_following_their_noise():
    data, r = sample(80, 0).loc[np.repeat(np.arange(80), 8)], np.random.default_rng(1)
    data["y"] += 0.05 * r.normal(size=640)
    fit = triqr.rqss("y ~ qss(a) * qss(b)", data, clusters=data.index.to_numpy())
    assert fit.terms[PRODUCT].edf < 5
    assert fit.summary().smooths.p_value[PRODUCT] > 0.01


def test_a_plume_through_time_is_a_band_per_date(tmp_path):
    import geopandas
    import rasterio

    r, dates = np.random.default_rng(0), pd.date_range("2020-01-01", periods=20)
    (x, y), day = np.repeat(r.random((2, 50)), 20, axis=1), np.tile(np.arange(20), 50)
    z = np.exp(-((x - 0.2 - 0.03 * day) ** 2 + (y - 0.5) ** 2) / 0.1) + r.normal(0, 0.05, 1000)
    points = geopandas.points_from_xy(5e5 + 1000 * x, 5e6 + 1000 * y, crs=32633)
    data = geopandas.GeoDataFrame({"t": dates[day], "z": z}, geometry=points)
    fit = triqr.rqss("z ~ qss(geometry) * qss(t)", data, clusters=False, time=False)
    fit.to_raster(tmp_path / "film.tif", resolution=50, covariates={"t": dates[[0, -1]]})
    with rasterio.open(tmp_path / "film.tif") as raster:
        assert raster.descriptions == ("fit_0.5_t=2020-01-01", "fit_0.5_t=2020-01-20")
        peaks = [np.unravel_index(np.nanargmax(band), band.shape) for band in raster.read()]
        assert [raster.xy(*at)[0] - 5e5 for at in peaks] == pytest.approx([200, 770], abs=110)
    titles = [ax.get_title() for ax in fit.plot("contour", terms="qss(geometry):qss(t)")]
    assert (len(titles), titles[0], titles[-1]) == (6, "t = 2020-01-01", "t = 2020-01-20")


def test_islands_may_change_apart_and_time_may_run_on():
    land, data = shapely.box(0, 0, 0.4, 1) | shapely.box(0.6, 0, 1, 1), sample(500, 0)
    data = data[abs(data.a - 0.5) > 0.1].assign(y=lambda d: d.y - d.truth + 4 * (d.a > 0.5) * d.c)
    fit = triqr.rqss("y ~ qss(a, b, domain=land) * qss(c)", data, context={"land": land})
    assert fit.slopes({"a": [0.3, 0.7], "b": 0.5, "c": 0.5}, "c") == pytest.approx([0, 4], abs=0.6)
    assert np.isnan(fit.predict({"a": [0.3, 0.5], "b": 0.5, "c": 1.01})).tolist() == [False, True]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("qss(a):qss(b):c", "takes one other term"),
        ("qss(a, shape='increasing') * qss(b)", "neither by= nor shape="),
        ("qss(a, by=g):qss(b)", "neither by= nor shape="),
        ("qss(a, lam=1):qss(a, lam=2)", "by itself"),
        ("qss(a):I(0 * b)", "is constant"),
    ],
)
def test_what_is_refused(terms, message):
    with pytest.raises(ValueError, match=message):
        triqr.rqss(f"y ~ {terms}", sample(40))
