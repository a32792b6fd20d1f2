"""Gaps in covariates, new levels, and offsets."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import cross_val_score

import triqr
from triqr.cli import main
from triqr.sklearn import AdditiveQuantileRegressor, QuantileRegressor, TriogramRegressor

UNKNOWN = "term's average"
MODEL = {"missing": "model"}


def truth(t):
    return 4 * (t.x - 0.5) ** 2 + t.w + (t.g == "b") + t.u * t.v


def sample(r, n=600):
    table = pd.DataFrame(r.random((n, 4)), columns=list("xwuv"))
    table = table.assign(
        g=r.choice(list("abc"), n),
        day=pd.Timestamp("2020") + pd.to_timedelta(r.integers(0, 900, n), "D"),
    )
    return table.assign(y=truth(table) + r.normal(0, 0.1, n))


def with_gaps(table, r, names="xwug", share=0.2):
    return table.assign(**{k: table[k].mask(r.random(len(table)) < share) for k in names})


@pytest.mark.parametrize("estimator", ["exact", "smoothed"])
@pytest.mark.parametrize(
    "terms",
    [
        "x + w * g + np.log(u)",
        "qss(x) + qss(w, order=2) + re(g)",
        "qss(x, by=g) + qss(u, by=w) + cr(v, df=4)",
        "qss(u, v) + qss(x) * qss(w) + qss(day, period='year')",
        "qss(x) * g + qss(w):re(g)",
    ],
)
def test_every_row_is_used_and_predicted(terms, estimator, r, tmp_path):
    table, new = (with_gaps(sample(r, n), r, [*"xwuvg", "day"]) for n in (300, 40))
    before = table.copy()
    fit = triqr.rqss(f"y ~ {terms}", table, estimator=estimator, **MODEL)
    found = fit.predict(new, outside="extend")
    assert fit.used.all()
    assert np.isfinite(found).all()
    assert fit.predict(table) == pytest.approx(fit.fitted)
    assert fit.effects(new).sum(axis=1).to_numpy() == pytest.approx(found)
    assert fit.predict(new[:1].to_dict("list"), outside="extend") == pytest.approx(found[:1])
    pd.testing.assert_frame_equal(table, before)
    for keeps_rows in True, False:
        fit.save(tmp_path / "fit", data=keeps_rows)
        assert triqr.load(tmp_path / "fit").predict(new, outside="extend") == pytest.approx(found)
    assert pickle.loads(pickle.dumps(fit)).predict(new, outside="extend") == pytest.approx(found)


def test_a_gap_has_an_effect_and_a_spread_of_its_own(r):
    x, is_gap = r.random(3000), r.random(3000) < 0.3
    y = np.where(is_gap, 3 + r.normal(0, 1, 3000), np.sin(6 * x) + r.normal(0, 0.2, 3000))
    law = triqr.distribution("y ~ qss(x)", {"x": np.where(is_gap, np.nan, x), "y": y})
    grid = np.linspace(0.05, 0.95, 19)
    assert law.quantile({"x": [None]}, [0.16, 0.5, 0.84])[0] == pytest.approx([2, 3, 4], abs=0.2)
    assert law.quantile({"x": grid}, 0.84) == pytest.approx(np.sin(6 * grid) + 0.2, abs=0.12)
    fit = law.fits[0.5]
    assert f"missing(x) adds {fit.terms['missing(x)'].values[0]:.3g} in {is_gap.sum()}" in str(fit)
    curve, gap = fit.plot(interval="pointwise")
    assert [label.get_text() for label in gap.get_xticklabels()] == ["present", "missing"]
    assert curve.get_ylim()[1] < 4  # The rows with a gap have no place on the curve.
    assert fit.summary().smooths.p_value["missing(x)"] < 1e-6


def test_few_gaps_are_shrunk_to_the_average():
    errors = []
    for r in map(np.random.default_rng, range(12)):
        x = r.random(400)
        y = 8 * (x - 0.5) ** 2 + r.normal(0, 1, 400)
        x[:2] = np.nan
        fit = triqr.rqss("y ~ qss(x)", {"x": x, "y": y}, estimator="smoothed", **MODEL)
        errors.append([fit.predict({"x": [np.nan]})[0] - 2 / 3, y[:2].mean() - 2 / 3])
    shrunk, raw = np.mean(np.square(errors), axis=0)
    assert shrunk < 0.6 * raw


@pytest.mark.parametrize("count", [1, 5, 50])
@pytest.mark.slow
def test_intervals_hold_at_a_gap_however_few_the_fit_has_seen(count, r):
    covered = []
    for _ in range(8):
        x, noise = r.normal(size=(2, 1500))
        table = pd.DataFrame({"x": x, "y": 2 * np.sin(x) + 0.4 * noise})
        table.loc[1000 - count :, "x"] = np.nan
        chances = triqr.distribution("y ~ qss(x)", table[:1000]).cdf(table[1000:])
        covered.append(np.mean(np.abs(chances - 0.5) < 0.4))
    assert np.mean(covered) == pytest.approx(0.8, abs=0.08)


def test_gaps_do_not_flatten_a_product(r):
    a, b = r.uniform(-1, 1, (2, 2000))
    table = pd.DataFrame({"a": a, "b": b, "y": np.cos(3 * a) * b + r.normal(0, 0.1, 2000)})
    fit = triqr.rqss(
        "y ~ qss(a) * qss(b)", with_gaps(table, r, "a", 0.4), estimator="smoothed", **MODEL
    )
    assert np.abs(fit.predict(table) - np.cos(3 * a) * b).mean() < 0.04


@pytest.mark.parametrize(("column", "value"), [("x", None), ("g", "new"), ("g", None), ("u", None)])
def test_what_the_fit_has_not_met_gets_the_average(column, value, r):
    table, row = sample(r), {"x": [0.5], "w": 0.5, "g": "a", "u": 0.5, "v": 0.5}
    law = triqr.distribution("y ~ qss(x) + w + g + qss(u, v)", table, transform=None)
    others = ["u", "v"] if column == "u" else [column]
    each = law.quantile(
        pd.DataFrame(row).iloc[[0] * 600].assign(**{k: table[k].to_numpy() for k in others})
    )
    with pytest.warns(UserWarning, match=f"{column}.*{UNKNOWN}") as caught:
        low, middle, high = law.quantile(row | {column: [value]}, [0.16, 0.5, 0.84])[0]
    assert len(caught) == 1
    assert middle == pytest.approx(each.mean(), abs=0.05)
    assert (high - low) / 2 == pytest.approx(np.hypot(0.1, each.std()), rel=0.2)
    with pytest.warns(UserWarning, match=UNKNOWN):
        effects = law.fits[0.5].effects(row | {column: [value]})
    assert effects.filter(regex=rf"\b{column}\b").iloc[0, 0] == pytest.approx(0, abs=0.05)


def test_a_test_of_a_level_or_a_function_of_numbers_takes_new_values(r):
    table = sample(r).assign(k=np.arange(600) % 20 * 2)
    fit = triqr.rq("y ~ I(g == 'b') + C(k // 10)", table, **MODEL)
    new, old = {"g": ["new"], "k": [13]}, {"g": ["a"], "k": [12]}
    assert fit.predict(new) == pytest.approx(fit.predict(old))


def test_the_rows_order_changes_nothing(r):
    table = with_gaps(sample(r, 300), r)
    fits = [
        triqr.rqss("y ~ qss(x) + w + g", t, estimator="smoothed", **MODEL)
        for t in (table, table[::-1])
    ]
    assert fits[0].predict(table) == pytest.approx(fits[1].predict(table), abs=1e-4)


def test_dropping_most_rows_warns(r):
    table = with_gaps(sample(r), r, "xw", 0.4)
    with pytest.warns(UserWarning, match="of the 600 rows.*missing='model'"):
        assert triqr.rq("y ~ x + w", table).used.sum() < 300
    triqr.rq("y ~ v", with_gaps(table, r, "y", 0.7))
    with pytest.raises(ValueError, match="missing must be"):
        triqr.rq("y ~ x", table, missing="impute")
    with pytest.raises(ValueError, match="x has no value"):
        triqr.rq("y ~ x", table.assign(x=np.nan), **MODEL)


def test_an_update_takes_gaps(r):
    table = with_gaps(sample(r), r)
    law = triqr.distribution("y ~ qss(x) + w + g", table[:550])
    assert law.update(table).crps(table) == pytest.approx(law.crps(table), rel=0.05)


@pytest.mark.parametrize("estimator", ["exact", "smoothed"])
def test_dask(estimator, r):
    import dask.dataframe as dd

    table = with_gaps(sample(r), r)
    lazy, whole = (
        triqr.rqss("y ~ qss(x, knots=8) + g + offset(v)", t, estimator=estimator, **MODEL)
        for t in (dd.from_pandas(table, 3), table)
    )
    assert lazy.predict(table) == pytest.approx(whole.predict(table), abs=0.05)


def test_the_command_line(r, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with_gaps(sample(r), r).to_csv("in.csv", index=False)
    assert not main(["fit", "in.csv", "y ~ qss(x) + g", "--gaps", "model", "--save", "m.triqr"])
    assert not main(["predict", "m.triqr", "in.csv", "--output", "out.csv"])
    assert pd.read_csv("out.csv").iloc[:, -1].notna().all()


def test_scikit_learn_takes_gaps_and_new_levels(r):
    table = with_gaps(sample(r), r)
    table.loc[0, "g"] = "rare"
    with warnings.catch_warnings(action="ignore"):
        scores = cross_val_score(AdditiveQuantileRegressor(), table[list("xwg")], table.y, cv=2)
    assert scores.min() > 0.4
    X = table[list("uxw")]
    for make in lambda **k: QuantileRegressor(alpha=0, **k), TriogramRegressor:
        assert np.isfinite(make(**MODEL).fit(X, table.y).predict(X)).all()
        assert np.array_equal(np.isnan(make().fit(X, table.y).predict(X)), X.isna().any(axis=1))


@pytest.mark.parametrize("estimator", ["exact", "smoothed"])
def test_an_offset_has_the_coefficient_one(estimator, r, tmp_path):
    table, new = sample(r, 200).assign(y=lambda t: np.exp(t.y)), sample(r, 20)
    options = {"tau": 0.7, "estimator": estimator}
    fit = triqr.rqss("y ~ qss(x) + offset(2 * w)", table, transform="log", **options)
    plain = triqr.rqss("I(log(y) - 2 * w) ~ qss(x)", table, **options)
    expected = plain.predict(new) + 2 * new.w.to_numpy()
    fit.save(tmp_path / "fit")
    for one in fit, triqr.load(tmp_path / "fit"):
        assert np.log(one.predict(new)) == pytest.approx(expected, abs=1e-5)
        assert one.fitted == pytest.approx(one.predict(table))
    assert fit.effects(new).sum(axis=1).to_numpy() == pytest.approx(expected, abs=1e-5)


def test_counts_with_an_exposure(r):
    from scipy.stats import poisson

    x, t = r.random(3000), r.uniform(5, 50, 3000)
    table = {"x": x, "t": t, "k": r.poisson(t * np.exp(x))}
    for transform in "log", "auto":
        law = triqr.distribution("k ~ x + offset(log(t))", table, transform=transform)
        found = law.quantile({"x": [0.5], "t": [20]}, [0.1, 0.5, 0.9])[0]
        assert found == pytest.approx(poisson.ppf([0.1, 0.5, 0.9], 20 * np.exp(0.5)), abs=2)


def test_an_offset_stands_alone_unless_it_is_the_callers(r):
    table = sample(r, 50)
    with pytest.raises(ValueError, match="term of its own"):
        triqr.rq("y ~ x:offset(w)", table)
    assert "offset(w)" in triqr.rq("y ~ offset(w)", table, context={"offset": lambda w: w}).params


def test_slopes_are_compared_across_taus_beside_gaps(r):
    fits = triqr.rq("y ~ w + g", with_gaps(sample(r), r), tau=[0.3, 0.7], **MODEL)
    assert fits.equal_slopes_test().df == 3
