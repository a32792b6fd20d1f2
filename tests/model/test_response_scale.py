"""transform= and limits=."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import triqr

TAUS = [0.1, 0.5, 0.9]


def sample(inverse, n=400):
    x, noise = np.random.default_rng(0).random(n), np.random.default_rng(1).normal(size=n)
    return pd.DataFrame({"x": x, "y": inverse(np.sin(5 * x) + 0.5 * noise)})


@pytest.mark.parametrize("estimator", ["exact", "smoothed"])
@pytest.mark.parametrize(
    ("name", "forward", "inverse"),
    [("log", np.log, np.exp), ("sqrt", np.sqrt, np.square), ("logit", logit, expit)],
)
def test_it_is_the_fit_of_the_transformed_response(name, forward, inverse, estimator, tmp_path):
    data, options = (
        sample(lambda z: inverse(z + 3 * (name == "sqrt")), 120),
        {"tau": TAUS, "estimator": estimator},
    )
    by_hand = data.assign(y=forward(data.y))
    formula = "y ~ qss(x, knots=6)"
    triqr.rqss(formula, data, transform=name, **options).save(tmp_path / "model")
    fits, plain = triqr.load(tmp_path / "model"), triqr.rqss(formula, by_hand, **options)
    band = fits.predict(data, interval="pointwise").to_numpy()
    assert band == pytest.approx(inverse(plain.predict(data, interval="pointwise").to_numpy()))
    assert fits[0.9].residuals == pytest.approx(data.y - inverse(plain[0.9].fitted))
    assert fits.effects(data).to_numpy() == pytest.approx(plain.effects(data).to_numpy())
    assert fits.cdf(data) == pytest.approx(plain.cdf(by_hand))
    assert fits.calibration(data).below.iloc[0] == plain.calibration(by_hand).below.iloc[0]
    x, drawn = fits[0.5].plot().lines[0].get_data()
    assert drawn == pytest.approx(fits[0.5].predict({"x": x}))


def test_a_surface_its_level_sets_and_its_pins():
    x, y, noise = np.random.default_rng(0).random((3, 100))
    z = np.exp(3 * x + 0.1 * noise)
    fit = triqr.triogram(x, y, z, lam=1, transform="log", through=[[0.5, 0.5, 4.7]])
    assert fit.surface(x, y) == pytest.approx(fit.fitted)
    assert fit.predict([[0.5, 0.5]]) == pytest.approx(4.7)
    assert fit.surface.level_set(above=np.exp(2.05)).bounds[0] == pytest.approx(2 / 3, abs=0.03)
    assert fit.surface.level_set(above=-1).area == pytest.approx(fit.surface.mesh.areas.sum())


def test_limits_hold_on_a_map_of_few_positive_readings():
    r = np.random.default_rng(3)
    (x, y), grid = r.random((2, 50)), np.mgrid[0:1:30j, 0:1:30j].reshape(2, -1).T
    z = np.exp(5 * x - 4 + 0.3 * r.normal(size=50))
    free, held = (triqr.triogram(x, y, z, tau=TAUS, lam=2, limits=at) for at in (None, (0, None)))
    assert free.predict(grid).min() < 0
    assert held.predict(grid) == pytest.approx(free.predict(grid).clip(0))
    assert held[0.5].predict(grid, interval="uniform").min().min() == 0
    assert held.sample(grid, 20, seed=0).min() == held[0.1].surface.values.min() == 0
    assert held.cdf({"x": [0.1], "y": [0.5], "z": [-1e-9]}) == 0


@pytest.mark.parametrize(
    ("inverse", "limits", "chosen"),
    [
        (lambda z: 10 + z, None, "y"),
        (lambda z: np.exp(1.5 * z), None, "log(y)"),
        (lambda z: np.maximum(np.exp(1.5 * z) - 0.2, 0), None, "log(y + "),
        (lambda z: np.exp(1.5 * z) - 3, None, "log(y + "),
        (lambda z: 100 * expit(3 * z), (0, 100), "logit(y / 100)"),
    ],
)
def test_auto_finds_the_scale_where_terms_add(inverse, limits, chosen):
    data = sample(np.positive, 800).assign(w=np.random.default_rng(2).random(800))
    data["y"] = inverse(data.y + 2 * data.w - 1)
    fit = triqr.rqss("y ~ qss(x) + w", data, transform="auto", limits=limits)
    assert fit.transform.startswith(chosen)


@pytest.mark.parametrize("transform", ["log", "auto"])
def test_dask(transform):
    data, formula = sample(lambda z: np.exp(2 * z)), "y ~ qss(x, knots=6, lam=0.1)"
    fits = [triqr.rqss(formula, t, transform=transform) for t in (data, dd.from_pandas(data, 3))]
    assert fits[1].transform == fits[0].transform
    assert fits[1].objective == pytest.approx(fits[0].objective, rel=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transform": "log"}, "1 responses, such as 0, have no log.*transform='auto'"),
        ({"transform": "logit"}, "strictly between the limits"),
        ({"transform": "cube"}, "transform must be"),
        ({"limits": (3, 1)}, "low < high"),
        ({"limits": 0}, "must be a pair"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        triqr.rq("y ~ 1", {"y": [0, 1, 2]}, **options)


def test_responses_beyond_the_limits_warn():
    with pytest.warns(UserWarning, match="1 responses lie outside"):
        assert triqr.rq("y ~ 1", {"y": [-1, 1, 2]}, tau=0.1, limits=(0, None)).fitted[0] == 0
