"""Varying coefficients and random effects."""

import numpy as np
import pandas as pd
import pytest

import triqr

ESTIMATORS = pytest.mark.parametrize("estimator", ["exact", "smoothed"])


@ESTIMATORS
@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("others", ["", "+ w", "+ w + qss(x)"])
def test_the_coefficient_is_recovered(estimator, unit, others):
    rng = np.random.default_rng(0)
    x, w = rng.random(1500), rng.normal(1, 1, 1500)
    rows = {"x": x, "w": unit * w, "y": 40 + w * (2 + np.sin(6 * x)) + rng.normal(0, 0.3, 1500)}
    fit = triqr.rqss(f"y ~ qss(x, by=w) {others}", rows, estimator=estimator)
    assert np.abs(unit * fit.terms["qss(x, by=w)"](x) - 2 - np.sin(6 * x)).mean() < 0.04
    assert fit.params["Intercept"] == pytest.approx(40, abs=0.05)
    assert fit.redundant == ("w",) * bool(others)


def test_whole_numbers_and_few_values_stay_factors(table):
    rows = table.assign(k=(3 * table.u).astype(int), dose=(3 * table.u).astype(int) / 2)
    for by in ("k", "I(1.0 * k)", "C(dose)"):
        assert len(triqr.rqss(f"y ~ qss(a, by={by}, lam=1)", rows).terms) == 3
    with pytest.warns(UserWarning, match=r"by=numeric\(dose\)"):
        assert len(triqr.rqss("y ~ qss(a, by=dose, lam=1)", rows).terms) == 3
    whole = triqr.rqss("y ~ qss(a, by=numeric(k), lam=1)", rows)
    halves = triqr.rqss("y ~ qss(a, by=numeric(dose), lam=0.5)", rows)
    assert (len(whole.terms), whole.objective) == (1, pytest.approx(halves.objective))


@ESTIMATORS
@pytest.mark.parametrize("spread", [0.3, 1, 3])
def test_shrinking_beats_no_effects_and_free_ones(estimator, spread):
    rng = np.random.default_rng(0)
    g, effects = np.repeat(np.arange(400), 5), rng.normal(0, spread, 400)
    rows = pd.DataFrame({"g": g, "y": effects[g] + rng.normal(size=2000)})
    fit = triqr.rqss("y ~ re(g)", rows, estimator=estimator)
    others = triqr.rq("y ~ 1", rows), triqr.rq("y ~ C(g)", rows)
    shrunk, none, free = (np.mean((one.fitted - effects[g]) ** 2) for one in (fit, *others))
    # Where either rival is next to right, the lasso can only come close to it.
    assert shrunk < 1.1 * min(none, free)
    assert shrunk < 0.4 * max(none, free)
    assert fit.predict({"g": [-5]}) == pytest.approx(rows.y.median(), abs=0.05)


def test_levels_of_any_kind_and_random_slopes(table, tmp_path):
    rows = table.assign(g=pd.Categorical(table.g, ["r", "unused", "q", "p"]))
    fit = triqr.rqss("y ~ 0 + re(g) + re(g, by=z)", rows)
    assert list(fit.terms["re(g)"].levels) == ["r", "q", "p"]
    fit.save(tmp_path / "model")
    found = triqr.load(tmp_path / "model").predict({"g": ["q", "new", None], "z": 0.5})
    expected = fit.terms["re(g)"]("q") + 0.5 * fit.terms["re(g, by=z)"]("q")
    assert found == pytest.approx([expected, 0, np.nan], nan_ok=True)
