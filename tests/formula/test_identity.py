"""Rows and labels keep their identity, however they are indexed, typed or named."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.model_selection import GroupKFold, cross_val_score

import triqr
from triqr.sklearn import AdditiveQuantileRegressor


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(0)
    g = np.repeat(np.arange(30), 8)
    x = np.repeat(rng.random(30), 8) + 0.01 * rng.random(240)
    y = np.sin(3 * x) + rng.normal(size=30)[g] + 0.1 * rng.normal(size=240)
    return pd.DataFrame({"x": x, "g": g, "y": y, "t": np.arange(240.0)})


@pytest.mark.parametrize(("option", "column"), [("groups", "g"), ("time", "t")])
def test_scikit_learn_matches_by_position(panel, option, column):
    s, weights = panel.sample(frac=1, random_state=0), np.arange(240) % 7 > 0
    series, arrays = (
        AdditiveQuantileRegressor().fit(s[["x"]], s.y, weights, **{option: given}).fit_
        for given in (s[column], s[column].to_numpy())
    )
    assert series.lambdas.equals(arrays.lambdas)


def test_routed_groups_go_to_the_splitter_alone(panel):
    model, X = AdditiveQuantileRegressor(lam=1), panel[["x"]]
    plain = cross_val_score(model, X, panel.y, cv=GroupKFold(3), groups=panel.g)
    with sklearn.config_context(enable_metadata_routing=True):
        routed = cross_val_score(model, X, panel.y, cv=GroupKFold(3), params={"groups": panel.g})
    np.testing.assert_allclose(routed, plain)


def test_categorical_features_as_a_mask(panel):
    X = panel[["x", "g"]].assign(g=panel.g % 3)
    for mask in ([False, True], np.array([False, True])):
        model = AdditiveQuantileRegressor(lam=1, categorical_features=mask).fit(X, panel.y)
        assert model.categorical_ == [1]
    with pytest.raises(ValueError, match="mask of 1 values"):
        AdditiveQuantileRegressor(categorical_features=[True]).fit(X, panel.y)


def test_reordering_a_series_with_the_default_index_warns(panel):
    s = panel.sample(frac=1, random_state=0)
    bare = pd.Series(s.y.to_numpy())
    for call in (
        lambda: triqr.rq("y ~ x", {"x": s.x, "y": bare}),
        lambda: triqr.rq("y ~ x", {"y": bare, "x": s.x}),
        lambda: triqr.rq("y ~ x", s, weights=bare.abs()),
        lambda: triqr.triogram(s.x, s.t / 240, bare, lam=1),
    ):
        with pytest.warns(UserWarning, match="was reordered"):
            call()
    other = s.y.sample(frac=1, random_state=1)  # Both are labelled, so nothing is in doubt.
    matched = triqr.rq("y ~ x", {"x": s.x, "y": other})
    assert matched.objective == pytest.approx(triqr.rq("y ~ x", panel).objective)


@pytest.mark.parametrize("formula", ["y ~ re(g, lam=1)", "y ~ C(g)", "y ~ qss(x, by=C(g), lam=9)"])
@pytest.mark.parametrize("spell", [str, "{:03}".format, "{:.1f}".format])
def test_labels_are_found_as_numbers_and_as_text(panel, formula, spell):
    numbers = panel[panel.g < 4]
    text = numbers.assign(g=numbers.g.map(spell))
    for fitted, asked in ((numbers, text), (text, numbers)):
        fit = triqr.rqss(formula, fitted)
        np.testing.assert_allclose(fit.predict(asked), fit.fitted, atol=1e-9)


def test_long_labels_stay_apart_and_an_ambiguous_one_is_refused():
    ids = np.repeat([2**60, 2**60 + 1], 3)
    fit = triqr.rq("y ~ C(g)", {"g": ids, "y": [0, 0, 0, 5, 5, 5]})
    assert fit.predict({"g": [str(2**60 + 1), str(2**60)]}) == pytest.approx([5, 0], abs=1e-6)
    fit = triqr.rq("y ~ g", {"g": ["1", "01"] * 3, "y": [0, 5] * 3})
    with pytest.raises(ValueError, match="may be any of"):
        fit.predict({"g": [1]})


def test_a_renamed_column_of_subjects_warns_and_an_absent_one_does_not(panel):
    fit = triqr.rqss("y ~ x + re(g, lam=1)", panel)
    for name in ("G", "subject"):
        with pytest.warns(UserWarning, match=f"If '{name}' is that column"):
            fit.predict(panel.rename(columns={"g": name}))
    population = fit.predict(panel.assign(g=-1))
    np.testing.assert_allclose(fit.predict(panel.drop(columns="g")), population)


def test_loss_and_calibration_are_those_of_the_sorted_quantiles():
    rng = np.random.default_rng(1)
    x = rng.random(200)
    data = {"x": x, "y": (1.1 - x) * rng.normal(size=200)}
    fits = triqr.rq("y ~ x", data, tau=[0.9, 0.1], noncrossing="sort")
    far = {"x": x + 5, "y": rng.normal(size=200)}
    assert np.all(
        fits[0.9].predict(far, outside="extend") < fits[0.1].predict(far, outside="extend")
    )
    misses = far["y"][:, None] - fits.predict(far, outside="extend")
    np.testing.assert_allclose(fits.loss(far), np.mean(misses * (fits.taus - (misses < 0)), axis=0))
    shares = fits.calibration(far).xs("(all)", level="by").below
    np.testing.assert_allclose(shares, np.mean(misses < 0, axis=0))


@pytest.mark.parametrize("transform", ["auto", "log", "sqrt"])
def test_rows_of_weight_zero_do_not_bear_on_the_scale(transform, tmp_path):
    rng = np.random.default_rng(0)
    x = rng.random(300)
    clean = pd.DataFrame({"x": x, "y": np.exp(3 * x + rng.normal(size=300) / 2), "w": 1})
    mixed = pd.concat([clean, clean[:20].assign(y=-40.0, w=0)], ignore_index=True)
    a, b = (triqr.rq("y ~ x", d, weights="w", transform=transform) for d in (clean, mixed))
    b.save(tmp_path / "fit.triqr")
    for fit in (b, triqr.load(tmp_path / "fit.triqr")):
        assert fit.transform == a.transform != "y"
        np.testing.assert_allclose(fit.params, a.params, atol=1e-5)
        np.testing.assert_allclose(fit.fitted + fit.residuals, mixed.y)


def test_a_column_of_lists_is_named():
    with pytest.raises(ValueError, match="tags holds a whole list"):
        triqr.rq("y ~ tags", pd.DataFrame({"y": [1, 2, 3], "tags": [[1], [2, 3], []]}))


@pytest.mark.parametrize(
    "names", [("lon", "lat"), ("LAT_DD", "LONG_DD"), ("decimalLongitude", "decimalLatitude")]
)
def test_degrees_of_unlike_length_warn(names):
    east, north, z = np.random.default_rng(0).random((3, 60))

    def fit(latitude, names=names, option=""):
        data = {name: latitude + north if "lat" in name.lower() else 10 + east for name in names}
        return triqr.rqss(f"z ~ qss({', '.join(names)}, lam=1{option})", data | {"z": z})

    with pytest.warns(UserWarning, match="only 0.4. of one of latitude"):
        fit(63)
    fit(20), fit(6300), fit(63, option=", rescale=False"), fit(63, ("longer", "later"))


@pytest.mark.parametrize(("start", "turn"), [(0, 360), (0, 24), (0, 2 * np.pi), (-180, 360)])
def test_a_response_on_a_circle_warns_and_the_remedy_works(start, turn):
    rng = np.random.default_rng(0)
    y = start + (rng.normal(size=500) * turn / 12) % turn
    with pytest.warns(UserWarning, match="piles up at both ends") as caught:
        triqr.rq("y ~ 1", {"y": y})
    remedy = str(caught[0].message).split("by fitting ")[1].split(". If")[0]
    assert triqr.rq(f"{remedy} ~ 1", {"y": y}).params.iloc[0] == pytest.approx(
        -start, abs=turn / 50
    )
    triqr.rq("y ~ 1", {"y": y}, limits=(start, start + turn))
    triqr.rq("y ~ 1", {"y": start + turn * rng.random(500)})
