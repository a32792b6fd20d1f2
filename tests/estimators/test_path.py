"""The exact path in lambda."""

import numpy as np
import pytest

import triqr
from tests.oracle import curve_rows, highs, penalized


@pytest.fixture
def rows(table):
    return table[:70].assign(tied=(2 * table.y).round(), step=(10 * table.a).round())


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ qss(a, lam=lam) + z",
        "tied ~ qss(step, lam=lam)",
        "y ~ qss(a, order=0, lam=lam)",
        "y ~ qss(a, order=2, lam=lam)",
        "y ~ qss(a, period=1, lam=lam)",
        "y ~ qss(a, shape='concave', lam=lam)",
        "y ~ qss(a, by=g, lam=lam)",
        "y ~ qss(u, v, lam=lam)",
        "y ~ re(step, lam=lam)",
        "y ~ qss(a, lam=lam) + qss(u, lam=0.5)",
    ],
)
def test_it_agrees_with_rqss(rows, formula):
    rows = rows[:30]
    path = triqr.lambda_path(formula, rows, tau=0.7, weights="z", context={"lam": None})
    assert np.all(np.diff(path.lambdas, prepend=0) > 0)
    assert np.all(np.diff(path.table.variation) < 0)
    for lam in [*np.geomspace(path.lambdas[0], 3 * path.lambdas[-1], 4), path.lambdas[-1]]:
        fit = triqr.rqss(formula, rows, tau=0.7, weights="z", context={"lam": lam})
        assert path.objective_at(lam) == pytest.approx(fit.objective, rel=2e-7)
        assert path.fit_at(lam).objective == pytest.approx(fit.objective, rel=2e-7)


def test_every_breakpoint_against_highs(rows):
    rows = rows[:25]
    path = triqr.lambda_path("y ~ qss(a)", rows, tau=0.3)
    lams = np.r_[0, path.lambdas]
    expected = [penalized(rows.y, np.zeros((25, 0)), [(k, curve_rows(rows.a))], 0.3) for k in lams]
    assert path.objective_at(lams) == pytest.approx(expected, rel=1e-7, abs=1e-9)
    assert path.table.edf.iloc[[0, -1]].tolist() == [25, 2]


def test_a_linear_formula_traces_the_lasso(rows):
    path = triqr.lambda_path("y ~ a + u + z", rows)
    X, y = np.r_[np.c_[np.ones(70), rows[["a", "u", "z"]]], np.eye(4)[1:]], np.r_[rows.y, 0, 0, 0]
    for lam in path.lambdas[::5]:
        expected = highs(X, y, 0.5, np.r_[np.ones(70), lam, lam, lam])
        assert path.objective_at(lam) == pytest.approx(expected)
    assert np.count_nonzero(path.fit_at(1.001 * path.lambdas[-1]).params) == 1
    assert np.count_nonzero(path.fit_at(0.999 * path.lambdas[-1]).params) == 2


def test_its_fits_are_ordinary_and_match_its_table_and_plot(rows, tmp_path):
    path = triqr.lambda_path("y ~ qss(a)", rows, tau=0.6)
    fit = path.fit_at(0.2)
    assert (fit.edf, fit.sic) == pytest.approx(tuple(path.table.loc[0.2, ["edf", "sic"]]))
    fit.save(tmp_path / "model")
    assert str(triqr.load(tmp_path / "model").summary()) == str(fit.summary())
    edf, sic = path.plot()
    assert edf.lines[0].get_ydata()[:-1].tolist() == path.table.edf.tolist()
    best = path.fit_at(sic.lines[1].get_xdata()[0])
    assert best.sic == pytest.approx(np.nanmin(sic.lines[0].get_ydata()))


def test_what_it_refuses(rows):
    x = np.random.default_rng(0).random(50_000)
    with pytest.raises(ValueError, match="Give fewer knots"):
        triqr.lambda_path("y ~ qss(x)", {"x": x, "y": x})
    with pytest.raises(ValueError, match="Give a value to all but one"):
        triqr.lambda_path("y ~ qss(a) + qss(u)", rows)
    with pytest.raises(ValueError, match="one tau"):
        triqr.lambda_path("y ~ qss(a)", rows, tau=[0.1, 0.9])
    with pytest.raises(ValueError, match="at least 0"):
        triqr.lambda_path("y ~ a", rows).objective_at(-1)
