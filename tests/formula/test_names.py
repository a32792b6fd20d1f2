"""Whatever a column or a level is called, its name stays text."""

import json
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import triqr
from triqr._core.quoting import quoted
from triqr.cli import main
from triqr.sklearn import AdditiveQuantileRegressor

CODE = "x` + (print(12345) or 0) + `x"
AWKWARD = [
    *(CODE, "x`, lam=print(12345)) + qss(`u", "driver`s age", "`", "``", "", " ", ".", "a:b"),
    *("np", "np.clip", "qss", "re", "auto", "auto(.)", "C", "log(x)", "lambda=", "Intercept"),
    *("class", "class_", "None", "0", "1", "_masked_0_", "_masked_response", "__builtins__"),
    *("it's", '"', "\\", "a\nb", "{x}", "~", "\u00b5", "\u0928\u093e\u092e", "$x^2$"),
]
NAMES = st.sampled_from(AWKWARD) | st.text("`'\"()[]{}+-~:,. x1\\") | st.text(max_size=6)


def sample(levels=("p", "q", "r")):
    """Columns that get a curve, a line, a tamed curve and a factor, and a pair that interacts."""
    r = np.random.default_rng(0)
    wave, line, tail, noise = r.random((4, 200))
    codes = r.integers(3, size=200)
    y = np.sin(6 * wave) * (1 + codes) + 2 * line + 2 * tail + codes + 0.3 * noise
    return [y, wave, line, np.exp(1 / (1.1 - tail)), np.array(levels, object)[codes]]


def named(names, *levels):
    return pd.DataFrame(dict(zip(names, sample(*levels), strict=True)))


@pytest.fixture(scope="module")
def plain():
    fit = triqr.rqss("y ~ auto(.)", named(["y", "a", "b", "c", "g"]))
    assert all(part in fit.chosen_formula for part in ("np.clip", "np.arcsinh", "):g"))
    return fit


@settings(max_examples=12)
@given(st.lists(NAMES, min_size=5, max_size=5, unique=True), st.sets(NAMES, min_size=3, max_size=3))
@pytest.mark.slow
def test_names_and_levels_change_no_chosen_fit(plain, tmp_path_factory, names, levels):
    data = named(names, sorted(levels))
    fit = triqr.rqss(f"{quoted(names[0])} ~ auto(.)", data)
    fit.save(path := tmp_path_factory.mktemp("names") / "model")
    for same in (fit, triqr.rqss(fit.chosen_formula, data), triqr.load(path)):
        assert same.objective == pytest.approx(plain.objective, rel=1e-6)
        np.testing.assert_allclose(same.predict(data), plain.fitted, atol=1e-3)


@pytest.mark.parametrize("name", AWKWARD)
def test_each_awkward_name_in_each_place(name, tmp_path, capsys):
    x, u, noise = np.random.default_rng(0).random((3, 40))
    data = pd.DataFrame({"y": u**2 + x + noise / 9, "x": x, "class": x**3, "u": u})
    data = data.drop(columns=[name], errors="ignore")
    for terms in (". + log(x)", "qss({0}, lam=1) + np.log({0}):x"):
        expected = triqr.rqss(f"y ~ {terms.format('u')}", data)
        renamed = data.rename(columns={"u": name})
        triqr.rqss(f"y ~ {terms.format(quoted(name))}", renamed).save(tmp_path / "model")
        fit = triqr.load(tmp_path / "model")
        np.testing.assert_allclose(fit.predict(renamed), expected.fitted, atol=1e-5)
        assert fit.params.index.is_unique
    assert not capsys.readouterr().out


def test_no_way_in_runs_a_name(plain, tmp_path, capsys):
    data = named(["y", CODE, "np", "driver`s age", "g"])
    data.to_csv(tmp_path / "data.csv", index=False)
    assert main(["fit", str(tmp_path / "data.csv"), "y ~ auto(.)", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(plain.objective)
    model = AdditiveQuantileRegressor(terms="auto").fit(data.iloc[:, 2:], data.y)
    assert np.isfinite(model.predict(data.iloc[:, 2:])).all()
    assert f"qss({CODE})" in triqr.rqss("y ~ auto(.)", dd.from_pandas(data, 2)).terms
    assert not capsys.readouterr().out


def test_a_released_model_with_code_from_a_name_never_runs_it(capsys):
    fit = triqr.load(Path(__file__).parents[1] / "released/format-3-final/injected.triqr")
    data = named(["z", "a", "x", "c", "g"])
    assert np.isfinite(fit.predict(data, interval="pointwise")).all(axis=None)
    again = triqr.rqss(fit.chosen_formula, data)
    assert (list(again.terms), list(again.params.index)) == (list(fit.terms), ["Intercept"])
    assert "12345" not in capsys.readouterr().out + str(fit.summary())


def test_the_options_that_a_user_wrote_beside_auto_are_kept(tmp_path):
    data = named(["y", "a", "b", "c", "g"])
    fit = triqr.rqss("y ~ qss(a, lam=2 * w) + auto(b)", data, context={"w": 0.1})
    fit.save(tmp_path / "model")
    assert triqr.load(tmp_path / "model").chosen_formula == fit.chosen_formula


def test_columns_whose_names_are_numbers(plain):
    data = named(["y", 0, 1, 2.5, (3, 4)])
    assert triqr.rqss("y ~ auto(.)", data).objective == pytest.approx(plain.objective)
    expected = triqr.rq("y ~ .", named(["y", "a", "b", "c", "g"]).iloc[:, :3]).params
    for table in (data.iloc[:, :3], dd.from_pandas(data.iloc[:, :3], 2), dict(data.iloc[:, :3])):
        params = triqr.rq("y ~ .", table).params
        assert list(params.index) == ["Intercept", "0", "1"]
        np.testing.assert_allclose(params, expected, rtol=1e-4)
    held = triqr.rq("y ~ .", data.iloc[:, :3], constraints="`1` <= 1")
    assert held.params["1"] == pytest.approx(1)
    with pytest.raises(ValueError, match="0 and '0' are spelt alike"):
        triqr.rq("y ~ .", data.rename(columns={1: "0"}))


def test_a_column_called_np_keeps_its_own_methods():
    data = {"np": np.arange(5.0), "y": 2 * np.arange(5.0)}
    assert triqr.rq("y ~ I(np - np.mean())", data).params.tolist() == pytest.approx([4, 2])


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("(1 | g)", "re(g)"),
        ("1 | g", "re(g)"),
        ("x + (1 + x | g)", "re(g) + re(g, by=numeric(x))"),
        ("(0 + x || `my g`)", "re(`my g`, by=numeric(x))"),
        ("(1 | g/h)", "re(g) + re(g):re(h)"),
        ("(1 | g:h)", "re(g):re(h)"),
        ("re(g:h)", "re(g):re(h)"),
    ],
)
def test_random_effects_as_r_writes_them_get_our_spelling(theirs, ours):
    x, y = np.random.default_rng(0).random((2, 60))
    data = {"x": x, "y": y, "g": np.arange(60) % 4, "h": np.arange(60) % 3}
    data["my g"] = data["g"]
    with pytest.raises(ValueError, match="random effects, write") as caught:
        triqr.rqss(f"y ~ {theirs}", data)
    advice = str(caught.value).rpartition("write ")[2].removesuffix(".")
    assert advice == ours
    assert triqr.rqss(f"y ~ {advice}", data).converged
