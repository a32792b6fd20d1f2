"""Choosing lambda."""

import numpy as np
import pytest

import triqr
from tests.oracle import check_loss


@pytest.mark.parametrize("criterion", ["sic", "aic", "cv"])
def test_the_choice_is_the_best_that_was_tried(table, criterion):
    formula = "y ~ qss(a, knots=15) + qss(z, knots=15) + g"
    fit = triqr.rqss(formula, table, criterion=criterion, folds=3)
    path = fit.path
    assert path[path.chosen][criterion].item() == pytest.approx(path[criterion].min(), rel=1e-6)
    assert fit.terms["qss(a)"].edf >= 2
    if criterion == "aic":
        assert fit.edf > triqr.rqss(formula, table, criterion="sic").edf
    else:
        assert np.corrcoef(fit.effects()["qss(a)"], np.sin(5 * table.a))[0, 1] > 0.97


def test_the_default_path_shows_the_criterion_as_computed(table):
    fit = triqr.rqss("y ~ qss(a) + qss(z) + g", table)
    assert np.corrcoef(fit.effects()["qss(a)"], np.sin(5 * table.a))[0, 1] > 0.97
    path, (bent, straight) = fit.path, fit.lambdas
    assert path.auto.min() > path.auto[path.chosen].item() - 0.01
    assert path.auto[path["qss(a)"] != bent].min() > 1
    # A straight line cannot be stiffened, so on that side no parabola would do.
    assert path.auto[path["qss(z)"] > straight].abs().max() < 0.01
    assert path.auto[path["qss(z)"] < straight].max() > 1


def test_sic_follows_its_definition(table):
    fit = triqr.rqss("y ~ qss(a, lam=0.1)", table, tau=0.3, tol=1e-10)
    assert fit.edf == np.count_nonzero(np.abs(fit.residuals) < 1e-7)
    assert fit.fidelity == pytest.approx(check_loss(fit.residuals, 0.3))
    assert fit.sic == pytest.approx(300 * np.log(fit.fidelity / 300) + fit.edf * np.log(300) / 2)


@pytest.mark.parametrize(
    ("term", "power"), [("qss(a)", 1), ("qss(a, order=0)", 0), ("qss(u, v)", 0)]
)
def test_units_change_nothing(table, term, power):
    plain = triqr.rqss(f"y ~ {term}", table)
    other = table.assign(a=1e4 * table.a - 7, u=1e4 * table.u, v=1e4 * table.v, y=table.y / 1e5 + 3)
    scaled = triqr.rqss(f"y ~ {term}", other)
    assert scaled.lambdas.item() == pytest.approx(plain.lambdas.item() * 1e4**power)
    assert scaled.edf == plain.edf
    assert scaled.objective == pytest.approx(plain.objective / 1e5, rel=1e-6)


def test_a_grid_gives_every_fit(table):
    fit = triqr.rqss("y ~ qss(a, lam=[0.001, 0.3, 100])", table)
    assert fit.lambdas.item() == 0.3
    for lam, one in zip(fit.path["qss(a)"], fit.path["fit"], strict=True):
        alone = triqr.rqss("y ~ qss(a, lam=lam)", table, context={"lam": lam})
        assert one.objective == pytest.approx(alone.objective, rel=3e-7)


def test_only_an_end_that_matters_warns(table):
    with pytest.warns(UserWarning, match="end of the grid"):
        triqr.rqss("y ~ qss(a, lam=[3, 100])", table)
    line = table.assign(y=table.a + np.random.default_rng(1).normal(size=300))
    assert triqr.rqss("y ~ qss(a, lam=[0.01, 100])", line).edf == 2
    assert triqr.rqss("y ~ qss(a)", line, criterion="sic").edf == 2


def test_ties_do_not_inflate_the_edf():
    rng = np.random.default_rng(0)
    x, y = rng.random((2, 1500))
    mean = 1 + 8 * np.maximum(x - 0.5, 0)
    counts = rng.poisson(mean)
    for fit in (triqr.rqss("z ~ qss(x)", {"x": x, "z": counts}), triqr.triogram(x, y, counts)):
        assert np.count_nonzero(np.abs(fit.residuals) < 1e-5) > 100
        assert 3 <= fit.edf < 30
        assert np.abs(fit.fitted - mean).mean() < 0.35


def test_long_work_shows_progress_on_a_terminal(table, monkeypatch, capsys):
    monkeypatch.setattr("triqr._core.workers._QUIET", 0)
    triqr.rqss("y ~ qss(a)", table, criterion="sic")
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    triqr.rqss("y ~ qss(a)", table, criterion="sic")
    assert "Choosing lambda" in capsys.readouterr().err


def test_the_lasso_is_chosen_too():
    rng = np.random.default_rng(0)
    data = {f"x{k}": rng.normal(size=300) for k in range(12)}
    data["y"] = 2 * data["x0"] - data["x1"] + rng.normal(size=300)
    params = triqr.rq("y ~ .", data, lasso="auto").params
    assert params[["x0", "x1"]].tolist() == pytest.approx([2, -1], abs=0.35)
    assert np.count_nonzero(params) <= 6


def test_wild_outliers_neither_flatten_the_fit_nor_get_chased():
    x, noise = np.random.default_rng(0).random((2, 400))
    y = np.sin(12 * x) + 0.5 * (noise - 0.5) + 1e4 * (np.arange(400) % 50 == 0)
    fit = triqr.rqss("y ~ qss(x)", {"x": x, "y": y})
    assert np.abs(fit.fitted - np.sin(12 * x)).mean() < 0.08
