"""auto(...) in a formula."""

import json

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import triqr
from triqr.cli import main
from triqr.formula.auto_call import find_auto
from triqr.sklearn import AdditiveQuantileRegressor


def sample(n, seed=0, pair=1.0):
    r = np.random.default_rng(seed)
    data = pd.DataFrame(r.random((n, 4)), columns=["a", "b", "line", "idle"])
    data["g"] = r.choice(list("pqr"), n)
    truth = np.sin(5 * data.a) + 2 * data.line + (data.g == "q") + np.cos(4 * data.b)
    return data.assign(y=truth + 6 * pair * (data.a - 0.5) * (data.b - 0.5) + r.normal(0, 0.3, n))


@pytest.fixture(scope="module")
def fit():
    return triqr.rqss("y ~ auto(.)", sample(600), estimator="smoothed", transform="auto")


def test_it_finds_the_terms_and_ranks_them(fit):
    assert list(fit.terms) == ["qss(a)", "qss(b)", "qss(a):qss(b)"]
    assert "idle" not in fit.chosen_formula
    assert fit.params.filter(like="line").item() == pytest.approx(2, abs=0.15)
    summary = fit.summary()
    assert summary.importance.to_dict() == pytest.approx(fit.effects().std(ddof=0)[1:].to_dict())
    assert summary.importance.is_monotonic_decreasing
    assert "importance" in str(summary)
    assert "search" in summary.notes[-1]


def test_the_chosen_formula_gives_the_same_fit_and_is_saved(fit, tmp_path):
    again = triqr.rqss(fit.chosen_formula, sample(600), estimator="smoothed", transform="auto")
    assert again.fitted == pytest.approx(fit.fitted, abs=1e-12)
    fit.save(tmp_path / "model")
    loaded = triqr.load(tmp_path / "model")
    assert (loaded.formula, loaded.chosen_formula) == ("y ~ auto(.)", fit.chosen_formula)
    assert loaded.predict(sample(9, 1)) == pytest.approx(fit.predict(sample(9, 1)))


def test_it_is_level_beyond_the_data(fit):
    far, edge = ({"a": [at], "b": [at], "line": [at], "g": "p"} for at in (1e6, 1.0))
    assert fit.predict(far, outside="extend") == pytest.approx(fit.predict(edge), abs=1e-3)


def test_additive_truth_gets_no_pairs():
    chosen = [triqr.rqss("y ~ auto(.)", sample(300, k, 0)).chosen_formula for k in range(5)]
    assert sum(":" in formula for formula in chosen) <= 1


def test_a_pair_without_main_effects_and_a_column_that_only_spreads():
    r = np.random.default_rng(0)
    data = pd.DataFrame(r.uniform(-1, 1, (800, 14)), columns=[f"x{k}" for k in range(14)])
    data["y"] = 2 * data.x3 * data.x11 + 0.3 * np.exp(data.x5) * r.normal(size=800)
    fit = triqr.rqss("y ~ auto(.)", data, tau=0.9, estimator="smoothed")
    assert "qss(x3):qss(x11)" in fit.terms
    assert "x5" in fit.chosen_formula
    assert len(fit.effects().columns) <= 6


def test_each_type_of_column_gets_its_term():
    r, n = np.random.default_rng(0), 900
    site, days, size = r.integers(0, 30, n), r.integers(0, 1100, n), np.exp(2.5 * r.normal(size=n))
    data = pd.DataFrame(
        {"my site": site.astype(str), "size": size, "flag": r.random(n) < 0.5, "one": 1}
    )
    data = data.assign(t=pd.Timestamp("2020") + pd.to_timedelta(days, "D"), w=r.integers(1, 3, n))
    data["y"] = r.normal(size=30)[site] + np.sin(days / 58.13) + np.log(size) / 2 + data.flag
    data["y"] += r.normal(0, 0.3, n)
    data["id"], data["gaps"] = [f"n{k}" for k in range(n)], np.where(r.random(n) < 0.1, 1.0, np.nan)
    with pytest.warns(UserWarning, match="leaves out") as caught:
        fit = triqr.rqss(
            "y ~ auto(.)", data, weights="w", time=False, estimator="smoothed", missing="drop"
        )
    assert len(caught) == 2
    for term in ("re(`my site`)", "qss(np.arcsinh(size / ", "qss(t, period='year')", " flag"):
        assert term in fit.chosen_formula
    assert "week" not in fit.chosen_formula
    assert fit.plot(terms=next(name for name in fit.terms if "size" in name)).get_xlabel() == "size"


@pytest.mark.parametrize(
    ("formula", "listed", "without"),
    [
        ("y ~ auto(a, log(b))", ["a", "log(b)"], "y ~ 1"),
        ("log(y) ~ qss(a, b) + auto(.) - 1", ["my c", "yield"], "log(y) ~ qss(a, b) - 1"),
        ("y ~ auto(. - a - `my c`) + yield", ["b"], "y ~ 1 + yield"),
        ("y ~ a + auto(a, `my c`)", ["my c"], "y ~ a"),
    ],
)
def test_what_it_lists(formula, listed, without):
    call = find_auto(formula, ["y", "a", "b", "my c", "yield"], {})
    assert [part.label for part in call.expressions] == listed
    assert call.formula([]).replace(" ", "") == without.replace(" ", "")


@pytest.mark.parametrize(
    "terms", ["auto(a):b", "auto(a) + auto(b)", "log(auto(a))", "auto(qss(a))", "auto()", "auto(a"]
)
def test_what_is_refused(terms):
    with pytest.raises(ValueError, match=r"auto\(\.\.\.\) (must stand once|takes columns)"):
        triqr.rqss(f"y ~ {terms}", sample(30))


def test_a_function_of_the_callers_keeps_its_name():
    fit = triqr.rq("y ~ auto(a)", sample(30), context={"auto": lambda a: a**2})
    assert list(fit.params.index) == ["Intercept", "auto(a)"]


def test_scikit_learn_the_command_line_and_dask(tmp_path, capsys):
    data, new = sample(300), sample(1000, 1)
    model = AdditiveQuantileRegressor(quantile=[0.1, 0.9], terms="auto", estimator="smoothed")
    model.fit(data.drop(columns="y"), data.y)
    low, high = model.predict(new.drop(columns="y")).T
    assert np.mean((low < new.y) & (new.y < high)) == pytest.approx(0.8, abs=0.06)
    assert model.score(new.drop(columns="y"), new.y) > 0.65
    data.to_csv(file := tmp_path / "data.csv", index=False)
    assert main(["fit", str(file), "y ~ auto(.)", "--limits", "-9", "none", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["chosen_formula"] == model.fit_.chosen_formula
    assert "qss(a):qss(b)" in triqr.rqss("y ~ auto(.)", dd.from_pandas(data, 2)).terms


def test_the_progress_bar(monkeypatch, capsys):
    monkeypatch.setattr("triqr._core.workers._QUIET", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    triqr.rqss("y ~ auto(a)", sample(50))
    assert "Choosing terms" in capsys.readouterr().err


def test_a_strong_cycle_is_kept(r):
    k = np.arange(730)
    table = {"k": k, "z": r.random(730), "y": np.sin(2 * np.pi * k / 30) + r.normal(0, 0.3, 730)}
    fit = triqr.rqss("y ~ auto(.)", table, estimator="smoothed")
    assert list(fit.terms) == ["qss(k)"]
    assert np.abs(fit.fitted - np.sin(2 * np.pi * k / 30)).mean() < 0.15


def test_two_years_without_a_leap_day_get_a_yearly_cycle(r):
    days = pd.date_range("2021", "2022-12-31")
    y = np.sin(2 * np.pi * days.day_of_year / 365) + r.normal(size=730)
    fit = triqr.rqss("y ~ auto(.)", pd.DataFrame({"t": days, "y": y}))
    assert "qss(t, period='year')" in fit.chosen_formula


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_correlated_noise_keeps_its_time_without_any_trend(seed):
    x, shocks = np.random.default_rng(seed).normal(size=(2, 501))
    noise = lfilter([1], [1, -0.8], np.append(shocks[:-2], [4, 0]))
    table = pd.DataFrame({"t": pd.date_range("2020", periods=501), "x": x, "y": x + noise})
    law = triqr.distribution("y ~ auto(.)", table[:-1])
    assert "correlation 0." in str(triqr.rqss(law.chosen_formula, table[:-1]).summary())
    assert law.quantile(table[-1:])[0] == pytest.approx(table.y.iloc[-1], abs=1)


@pytest.mark.slow
def test_columns_of_noise_are_dropped_from_a_small_table():
    kept = []
    for r in map(np.random.default_rng, range(10)):
        table = pd.DataFrame(r.normal(size=(100, 11)), columns=[*"abcdefghij", "y"])
        kept.append(triqr.rqss("y ~ auto(.)", table).effects().shape[1] - 1)
    assert np.mean(kept) < 1


def test_useless_columns_with_gaps_cost_no_rows(r):
    table = pd.DataFrame(r.normal(size=(1000, 10)), columns=list("abcdefghij"))
    table = table.mask(r.random(table.shape) < 0.3).assign(x=r.random(1000), flag=1.0)
    table["flag"] = table.flag.mask(r.random(1000) < 0.5)
    table["y"] = 2 * table.x + table.flag.isna() + r.normal(0, 0.3, 1000)
    fit = triqr.rqss("y ~ auto(.)", table)
    assert fit.used.all()
    assert sum(f"missing({name})" in fit.terms for name in "abcdefghij") <= 1
    assert fit.terms["missing(flag)"].values == pytest.approx([1], abs=0.1)


def test_row_numbers_and_other_units_are_left_out(r):
    celsius = np.sort(r.normal(15, 8, 400))
    table = pd.DataFrame({"rownames": np.arange(400), "F": np.round(1.8 * celsius + 32)})
    table = table.assign(C=celsius.round(2), cold=-celsius.round(1), g=r.choice(list("ab"), 400))
    table["code"] = 1 * (table.g == "a")
    table["y"] = np.sin(celsius / 5) + table.code + r.normal(0, 0.2, 400)
    assert triqr.rqss("y ~ auto(.)", table).chosen_formula == "y ~ qss(C, beyond='level') + g"
