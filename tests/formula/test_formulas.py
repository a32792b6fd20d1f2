"""Formulas, tables and the errors that name what is wrong with them."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import triqr
from tests.oracle import highs


def test_transforms_factors_and_interactions(table):
    fit = triqr.rq("exp(y) ~ log(a) + g * z + I(u**2)", table, tau=0.7)
    dummies = np.c_[table.g == "q", table.g == "r"]
    X = np.c_[
        np.ones(300), np.log(table.a), dummies, table.z, table.u**2, dummies * table[["z"]].values
    ]
    assert fit.params.index[0] == "Intercept"
    assert fit.objective == pytest.approx(highs(X, np.exp(table.y), 0.7), rel=2e-7)
    assert fit.fitted == pytest.approx(X @ fit.params.to_numpy())


def test_kinds_of_table_agree_and_stay_unchanged(table):
    formula, before = "y ~ qss(log(a), lam=1) + g", table.copy()
    best = triqr.rqss(formula, table)
    columns = table.to_dict("list")
    for data in (
        columns,
        pl.DataFrame(columns),
        table.convert_dtypes(),
        table.set_index(table.index[::-1]),
    ):
        assert triqr.rqss(formula, data).fitted == pytest.approx(best.fitted)
        assert best.predict(data) == pytest.approx(best.fitted)
    pd.testing.assert_frame_equal(table, before)


def test_quoted_and_dotted_names(table):
    data = table.rename(columns={"a": "body mass", "z": "lot.size", "y": "top speed"})
    fit = triqr.rqss("`top speed` ~ qss(log(`body mass`), lam=1) + lot.size", data)
    assert fit.objective == pytest.approx(triqr.rqss("y ~ qss(log(a), lam=1) + z", table).objective)


def test_the_callers_variables(table):
    def half(x):
        return x / 2

    lam, power = 0.5, 2
    fit = triqr.rqss("y ~ qss(half(a), lam=lam) + I(z**power)", table)
    plain = triqr.rqss(f"y ~ qss(a, lam={2 * lam}) + I(z**{power})", table)
    assert fit.objective == pytest.approx(plain.objective, rel=2e-7)


def test_stateful_transforms_keep_what_they_learned(table):
    fit = triqr.rqss("y ~ qss(scale(a), lam=1) + bs(z, df=4)", table)
    assert fit.predict(table[:5]) == pytest.approx(fit.fitted[:5])


@pytest.mark.parametrize("intercept", ["1", "0"])
def test_effects_are_centred_and_add_up(table, intercept):
    formula = f"y ~ {intercept} + qss(a, lam=1) + qss(u, v, lam=1) + z + g"
    fit, weights = triqr.rqss(formula, table, weights="z"), table.z
    effects = fit.effects(table)
    assert effects.sum(axis=1).to_numpy() == pytest.approx(fit.predict(table))
    assert (weights @ effects).iloc[1:].tolist() == pytest.approx([0] * 4, abs=1e-8)
    assert fit.terms["qss(a)"](table.a) == pytest.approx(effects["qss(a)"].to_numpy())


def test_thousands_of_fixed_effects():
    rng = np.random.default_rng(0)
    firm, x = np.arange(20_000) % 2000, rng.normal(size=20_000)
    data = {"firm": firm, "x": x, "y": firm + 2 * x + 0.01 * rng.normal(size=20_000)}
    fit = triqr.rq("y ~ C(firm) + x", data)
    assert fit.params[["C(firm)[T.7]", "C(firm)[T.1999]", "x"]].tolist() == pytest.approx(
        [7, 1999, 2], abs=0.03
    )
    assert len(str(fit.summary()).splitlines()) < 70


def test_sparse_columns_carry_the_right_names():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": rng.integers(0, 12, 3000), "h": rng.choice(list("abcd"), 3000)})
    data["x"] = rng.normal(size=3000)
    data["y"] = 5 * (data.g == 7) * (data.h == "c") + 3 * (data.g == 2) * data.x
    params = triqr.rq("y ~ C(g) * h + C(g) * x", data).params
    assert params[params.abs() > 1e-5].round(4).to_dict() == {
        "C(g)[T.7]:h[T.c]": 5,
        "C(g)[T.2]:x": 3,
    }


def test_missing_values(table):
    data = table.copy()
    data.loc[3, "a"], data.loc[5, "g"], data.loc[7, "y"], data.loc[9, "u"] = (
        np.nan,
        None,
        np.nan,
        np.nan,
    )
    fit = triqr.rqss("y ~ qss(a, lam=1) + g", data)
    assert "297 used, 3 left out" in str(fit)
    assert np.flatnonzero(np.isnan(fit.predict(data))).tolist() == [3, 5]
    assert fit.predict(data)[fit.used] == pytest.approx(fit.fitted)
    assert np.isnan(fit.predict(data[3:4])).all()


@pytest.mark.filterwarnings("ignore:.*far beyond the data")
def test_new_data(table):
    fit = triqr.rqss("y ~ qss(a, lam=1) + g", table)
    assert fit.predict(table[table.g == "r"]) == pytest.approx(fit.fitted[table.g == "r"])
    beyond = fit.predict({"a": table.a.max() + np.array([0, 1e-9, 1, 2]), "g": "p"})
    assert beyond[1] == pytest.approx(beyond[0], abs=1e-7)
    assert beyond[3] - beyond[2] == pytest.approx(beyond[2] - beyond[0])
    assert np.isnan(fit.predict({"a": [2], "g": ["p"]}, outside="nan")).all()
    with pytest.raises(ValueError, match="level 'zebra'"):
        fit.predict({"a": [0.5], "g": ["zebra"]})
    with pytest.raises(ValueError, match=r"no column 'a'.*'A'"):
        fit.predict({"A": [0.5], "g": ["p"]})


def test_constraints_on_named_coefficients(table):
    fit = triqr.rq("y ~ z + a + g", table, constraints=["0 <= z <= 0.2", "g[T.r] + 2*a >= 1"])
    X = np.c_[np.ones(300), table.z, table.a, table.g == "q", table.g == "r"]
    R = np.array([[0, 1, 0, 0, 0], [0, -1, 0, 0, 0], [0, 0, 2, 0, 1.0]])
    assert fit.objective == pytest.approx(
        highs(X, table.y, constraints=(R, [0, -0.2, 1])), rel=2e-7
    )
    assert (fit.solution.multipliers > 1e-3).tolist() == [False, True, True]
    assert fit.edf == 3


def test_the_lasso(table):
    fit = triqr.rq("y ~ a + u + v + z", table, lasso=12, lasso_terms=["u", "v", "z"])
    X = np.vstack([np.c_[np.ones(300), table[["a", "u", "v", "z"]]], 12 * np.eye(5)[2:]])
    assert fit.objective == pytest.approx(highs(X, np.r_[table.y, 0, 0, 0]), rel=2e-7)
    assert fit.params["u"] == 0


def test_redundant_columns_are_named(table):
    fit = triqr.rq("y ~ a + z + I(a + z)", table)
    assert fit.redundant == ("I(a + z)",)
    assert np.isnan(fit.standard_errors()).tolist() == [False, False, False, True]
    assert "I(a + z)" in fit.summary().notes[0]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ('y ~ qss(cbind(u, v), lambda = 1, constraint = "I")', r"qss\(x, y, lam=1\)"),
        ("y ~ qss(aa)", "no column 'aa'.*'a'"),
        ("y ~ qss(a, shape='wiggly')", "Unknown shape"),
        ("y ~ qss(a, shape='convex+concave')", "contradicts"),
        ("y ~ qss(a, smooth=1)", "no option smooth"),
        ("y ~ qss(a, mesh='data')", "is a curve"),
        ("y ~ I(2 * qss(a))", "by=group"),
        ("y ~ qss(a, u, v)", "one expression"),
        ("y ~ qss(g)", "numbers or dates"),
        ("y ~ log(a - 0.5)", "log needs positive"),
        ("y ~ qss(a", "Cannot read"),
        ("qss(a)", "one response"),
        ("y ~ smooth(a)", "not defined"),
        ("y ~ qss(a, lam=1) + qss(a, lam=2)", "twice"),
        ("1/y ~ a", r"write I\(1/y\)"),
        ("y^2 ~ a", r"write I\(y\*\*2\)"),
        ("y ~ ns(a, 4)", r"Write cr\(x, df=4"),
        ("y ~ log(yield)", "no column 'yield'"),
        ("y ~ lag(a, 1)", "as a column first"),
    ],
)
def test_mistakes_are_named(table, formula, message):
    with pytest.raises(ValueError, match=message):
        triqr.rqss(formula, table)


def test_rq_refuses_smooth_terms(table):
    with pytest.raises(ValueError, match="use rqss"):
        triqr.rq("y ~ qss(a)", table)


def test_columns_named_like_keywords(table, tmp_path):
    data = table.rename(columns={"a": "yield", "g": "class", "z": "lambda"})
    fit = triqr.rqss("y ~ qss(log(yield), lam=1) + class + I(`lambda`**2)", data)
    plain = triqr.rqss("y ~ qss(log(a), lam=1) + g + I(z**2)", table)
    assert fit.objective == pytest.approx(plain.objective)
    fit.save(tmp_path / "model")
    assert triqr.load(tmp_path / "model").predict(data) == pytest.approx(fit.fitted)


@pytest.mark.parametrize("term", ["qss(a - a.mean(), lam=1)", "I(a / np.max(a))", "a.rank()"])
def test_predicting_with_an_aggregate_warns(table, term):
    fit = triqr.rqss(f"y ~ {term}", table)
    with pytest.warns(UserWarning, match="depends on other rows"):
        fit.predict(table[:5])


def test_misplaced_options(table):
    with pytest.raises(TypeError, match=r"qss\(x, lam="):
        triqr.rqss("y ~ qss(a)", table, lam=1)
    with pytest.raises(ValueError, match="by= takes a factor"):
        triqr.rqss("y ~ qss(a, by=z)", table.assign(z=range(300)))
    with pytest.raises(ValueError, match="No knot"):
        triqr.rqss("y ~ qss(a, knots=[5, 6])", table)


def test_a_keyword_column_needs_back_quotes(table):
    with pytest.raises(ValueError, match="back quotes: `return`"):
        triqr.rq("y ~ log(return)", table.rename(columns={"a": "return"}))


def test_a_term_with_a_colon_keeps_its_name(table):
    assert "a.iloc[:]" in triqr.rq("y ~ a.iloc[:]", table).effects()


@pytest.mark.parametrize("response", ["scale(y)", "log(`m²`)"])
def test_the_dot_leaves_out_the_response(table, response):
    data = pd.DataFrame({"y" if "y" in response else "m²": table.a, "z (cm)": table.z})
    assert list(triqr.rq(f"{response} ~ .", data).params.index) == ["Intercept", "z (cm)"]


def test_nan_beside_the_null_of_a_column(table):
    values = np.where(np.arange(300) == 3, np.nan, table.a)
    expected = triqr.rq("y ~ a", table.drop(index=3)).objective
    for column in (
        pd.arrays.FloatingArray(values, np.zeros(300, bool)),
        pd.arrays.ArrowExtensionArray(pa.array(values)),
    ):
        data = table.assign(a=column)
        for kind in (data, dd.from_pandas(data, 2)):
            assert triqr.rq("y ~ a", kind).objective == pytest.approx(expected)


def test_a_tuple_of_coordinates(table):
    fit = triqr.triogram(table.u, table.v, table.u + 10 * table.v, lam=1)
    xs, ys = np.array([[0.2, 0.3, 0.4], [0.5, 0.6, 0.7]])
    for count in (1, 3):
        assert fit.predict((xs[:count], ys[:count])) == pytest.approx((xs + 10 * ys)[:count])
    assert fit.predict((xs[:2], 0.5)) == pytest.approx([5.2, 5.3])
    assert fit.predict((0.2, 0.5)) == pytest.approx([5.2])
    with pytest.warns(UserWarning, match="read as two points"):
        assert fit.predict((xs[:2], ys[:2])) == pytest.approx([3.2, 6.5])
