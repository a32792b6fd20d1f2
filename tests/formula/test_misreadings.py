"""Columns that can be fitted as they stand, and would give a wrong answer."""

import json

import numpy as np
import pandas as pd
import pytest

import triqr
from triqr.cli import main

R = np.random.default_rng(0)
X, NOISE = R.random(200), R.normal(size=200)
DAYS = pd.date_range("2020-01-01", periods=200, freq="20D")


@pytest.mark.parametrize("codes", [[-9900], [-6999, -7999], [555], [-1e4, 1e4]])
@pytest.mark.parametrize("y", [13 + NOISE, np.round(2 + NOISE / 3), np.exp(NOISE)])
def test_a_value_that_recurs_far_outside(y, codes):
    y = np.where(np.arange(200) % 5, y, np.resize(codes, 200))
    if len(codes) > 1 and codes[1] > 0 and len(np.unique(y)) < 10:
        y = y + NOISE / 100 * (abs(y) < 10)
    with pytest.warns(UserWarning, match=f"y is {min(codes):g} in .* replace it by NaN"):
        triqr.rq("y ~ x", {"x": X, "y": y})
    with pytest.warns(UserWarning, match=f"z is {min(codes):g} in"):
        triqr.triogram(X, NOISE, y, lam=1, mesh=9)


@pytest.mark.parametrize(
    "column",
    [
        R.gamma(0.8, 5, 200) * (X < 0.3),
        np.resize([0.1, 1, 10, 100, 1000], 200),
        np.resize(np.r_[999, X[:49]], 200),
        np.round(R.pareto(1.5, 200)),
        R.integers(20_000_000, 20_300_000, 200),
        np.resize(np.arange(202001, 202013), 200),
        np.resize(np.arange(40).astype(str), 200),
    ],
    ids=["rain", "doses", "copies", "counts", "northings", "one year", "subjects"],
)
def test_healthy_columns_pass(column):
    assert triqr.rq("y ~ x", {"x": column, "y": NOISE}).converged


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (DAYS.strftime("%Y%m%d").astype(int), "format='%Y%m%d'"),
        (DAYS.strftime("%Y%m%d%H%M").astype(float), "format='%Y%m%d%H%M'"),
        (DAYS.strftime("%Y%m").astype(int), "format='%Y%m'"),
        (DAYS.strftime("%Y%m%d:%H%M"), "200 levels for 200 rows. If they are dates"),
        (DAYS.strftime("%Y-%m-%d"), "to_datetime"),
        (["***", *X[1:].round(1).astype(str)], r"to_numeric.*'\*\*\*'"),
        ([f"plot {k}" for k in range(200)], r"re\(t\)"),
    ],
)
def test_dates_as_numbers_and_text_with_a_level_per_row(column, message):
    data = {"t": column, "y": NOISE}
    with pytest.warns(UserWarning, match=message):
        triqr.rq("y ~ t", data)
    assert triqr.rq("y ~ C(t)", data).converged


def test_the_command_line_names_its_own_options_once(tmp_path, capsys):
    y = np.where(np.arange(200) % 5, 13 + NOISE, -9900)
    stamps = {"t": DAYS.strftime("%Y%m%d"), "s": DAYS.strftime("%Y%m%d:%H%M")}
    pd.DataFrame({**stamps, "y": y}).to_csv(path := str(tmp_path / "a.csv"), index=False)
    assert main(["fit", path, "y ~ t"]) == 0
    first, second = capsys.readouterr().err.splitlines()
    assert "--missing y=-9900" in first
    assert "--date-format '%Y%m%d'" in second
    assert main(["fit", path, "y ~ s", "--missing", "-9900"]) == 0
    assert "--date-format" in capsys.readouterr().err
    for name, form in (("t", "%Y%m%d"), ("s", "%Y%m%d:%H%M")):
        assert main(["fit", path, f"y ~ {name}", "--missing", "", "--date-format", form]) == 0
        assert not capsys.readouterr().err


def test_the_order_of_text_dates_is_never_guessed():
    fit = triqr.rqss("y ~ qss(t, lam=1)", {"t": DAYS, "y": np.arange(200) * 20}, time=False)
    for text in (
        ["2020-02-01"],
        ["1 Feb 2020"],
        ["01/02/2020", "13/02/2020"],
        ["2/1/2020", "2/13/2020"],
    ):
        assert fit.predict({"t": text})[0] == pytest.approx(31)
    with pytest.raises(ValueError, match="day or the month first"):
        fit.predict({"t": ["01/02/2020", "01/03/2020"]})


def test_a_series_is_matched_by_its_index():
    extra = {"w": np.exp(3 * X), "g": np.arange(200) // 10, "limit": X - 1, "u": R.random(200)}
    data = pd.DataFrame({"x": X, "y": np.maximum(NOISE, X - 1), **extra, "t": np.arange(200)})
    rows = data.sample(frac=0.9, random_state=0)

    def results(given):
        plain = triqr.rq("y ~ x", rows)
        return np.r_[
            triqr.rq("y ~ x", rows, weights=given.w).objective,
            triqr.rq("y ~ x", {"x": rows.x, "y": given.y}).objective,
            triqr.rq("y ~ x", rows, clusters=given.g, time=given.t).covariance().to_numpy()[0],
            plain.covariance(clusters=given.g).to_numpy()[0],
            triqr.crq("y ~ x", rows, left=given.limit).objective,
            triqr.nlrq(lambda x, a: a * x, rows.x, rows.y, [1], weights=given.w).objective,
        ]

    assert results(data) == pytest.approx(results(rows))
    surfaces = [
        triqr.triogram(rows.x, rows.u, own.y, weights=own.w, lam=1, mesh=9).objective
        for own in (rows, rows.sort_index())
    ]
    assert surfaces[0] == pytest.approx(surfaces[1])
    twice = pd.concat([rows, rows])
    with pytest.raises(ValueError, match="repeats labels"):
        triqr.rq("y ~ x", twice, weights=twice.w.sort_index())


def test_rows_can_be_skipped_to_the_end(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("x,y\n0,1\n1,3\n2,5\n\nLegend\nx: the dose\n")
    assert main(["fit", str(tmp_path / "a.csv"), "y ~ x", "--skip-rows", "6-", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["params"] == pytest.approx({"Intercept": 1, "x": 2})
