"""Points that a fit must pass through."""

import numpy as np
import pandas as pd
import pytest
import shapely

import triqr
from tests.oracle import highs, hinge_rows
from triqr.cli import main

ESTIMATORS = pytest.mark.parametrize("estimator", ["exact", "smoothed"])


@pytest.mark.parametrize("lam", [0.05, 1, 300])
def test_a_curve_bends_at_its_pins_if_that_is_best(table, lam):
    pins = {"a": [-0.2, 0.4321, 0.5], "y": [0.0, 4.0, 1.0]}
    fit = triqr.rqss(f"y ~ qss(a, lam={lam})", table, through=pins)
    basis, kinks, _ = hinge_rows(np.r_[table.a, pins["a"]])
    X, y = np.vstack([basis[:300], lam * kinks]), np.r_[table.y, np.zeros(len(kinks))]
    equal = np.vstack([basis[300:], -basis[300:]]), np.r_[pins["y"], np.negative(pins["y"])]
    assert fit.objective == pytest.approx(highs(X, y, constraints=equal), rel=3e-7)
    assert len(fit.fitted) == 300


@ESTIMATORS
def test_every_tau_goes_through_the_origin(table, estimator, tmp_path):
    options = {"tau": [0.3, 0.7], "noncrossing": "joint", "estimator": estimator}
    for formula in ("y ~ qss(a, by=g)", "y ~ a + g"):
        pins = pd.DataFrame({"a": 0.0, "g": ["p", "r"], "y": 0.0})
        triqr.rqss(formula, table, through=pins, **options).save(tmp_path / "model")
        assert triqr.load(tmp_path / "model").predict(pins) == pytest.approx(0, abs=1e-8)


@ESTIMATORS
@pytest.mark.parametrize(
    "options", [{}, {"mesh": "data"}, {"domain": shapely.Point(0, 0).buffer(1.001, 64)}]
)
def test_a_surface_is_zero_along_a_shore(estimator, options, tmp_path):
    rng, angles = np.random.default_rng(0), np.linspace(0, 2 * np.pi, 150, endpoint=False)
    radii, turns = 0.98 * np.sqrt(rng.random(500)), 2 * np.pi * rng.random(500)
    shore = {"x": np.cos(angles), "y": np.sin(angles), "z": 0.0}
    x, y, z = radii * np.cos(turns), radii * np.sin(turns), 1 - radii**2 + rng.normal(0, 0.1, 500)
    triqr.triogram(x, y, z, through=shore, estimator=estimator, **options).save(tmp_path / "model")
    fit = triqr.load(tmp_path / "model")
    assert fit.predict(shore) == pytest.approx(0, abs=1e-8)
    assert np.abs(fit.fitted - 1 + radii**2).mean() < 0.05


@ESTIMATORS
@pytest.mark.parametrize(
    ("terms", "a", "y"),
    [
        ("qss(a)", [0.5, 0.5], [0, 1]),
        ("qss(a, shape='increasing')", [0.2, 0.5], [1, 0]),
        ("a", [0, 0.5, 1], [0, 1, 0]),
    ],
)
def test_conflicts_are_named(table, estimator, terms, a, y):
    with pytest.raises(ValueError, match="No fit passes through"):
        triqr.rqss(f"y ~ {terms}", table, through={"a": a, "y": y}, estimator=estimator)


def test_the_table_is_checked_and_can_be_a_file(table, tmp_path):
    for pins, message in [({"a": [0]}, "no column 'y'"), ({"a": [0], "y": [None]}, "missing")]:
        with pytest.raises(ValueError, match=f"through=.*{message}"):
            triqr.rqss("y ~ qss(a)", table, through=pins)
    file, pins, model = (str(tmp_path / name) for name in ("in.csv", "pins.csv", "model"))
    table.to_csv(file, index=False)
    (tmp_path / "pins.csv").write_text("a,y\n0,-1\n")
    assert main(["fit", file, "y ~ qss(a)", "--through", pins, "--save", model]) == 0
    assert triqr.load(model).predict({"a": [0]}) == pytest.approx(-1)
