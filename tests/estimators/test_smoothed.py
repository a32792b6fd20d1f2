"""The smoothed estimator."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import nnls
from scipy.stats import norm

import triqr
from tests.oracle import check_loss
from triqr.cli import main
from triqr.linalg.design import Design
from triqr.sklearn import AdditiveQuantileRegressor, QuantileRegressor
from triqr.solver.interior.quadratic import constrained_least_squares
from triqr.solver.problem import Problem


def smoothed(formula, data, **options):
    return triqr.rqss(formula, data, estimator="smoothed", **options)


def test_it_is_closer_than_the_exact_fit_in_the_tail():
    errors = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x = rng.random(500)
        rows = {"x": x, "y": np.sin(6 * x) + rng.normal(0, 0.5, 500)}
        fits = smoothed("y ~ qss(x)", rows, tau=0.95), triqr.rqss("y ~ qss(x)", rows, tau=0.95)
        errors.append([np.mean((f.fitted - np.sin(6 * x) - norm.ppf(0.95) / 2) ** 2) for f in fits])
    ours, exact = np.mean(errors, axis=0)
    assert ours < 0.7 * exact


def test_it_follows_a_tail_that_is_no_shifted_median():
    rng = np.random.default_rng(0)
    x, noise = rng.random(5000), rng.normal(size=5000)
    y = np.where(noise > 1, 1 + (noise - 1) * (1 + 8 * x), noise)
    fit = smoothed("y ~ qss(x)", {"x": x, "y": y}, tau=0.97)
    rise = np.ptp(fit.predict({"x": [0, 1]}))
    assert rise == pytest.approx(8 * (norm.ppf(0.97) - 1), rel=0.25)


def test_it_is_an_ordinary_fit_that_says_what_it_is(table, tmp_path):
    formula = "y ~ qss(a, lam=lams[0]) + qss(u, v, lam=lams[1], mesh=30) + z + g"
    fit = smoothed(formula, table, tau=0.8, context={"lams": [None, None]})
    penalty = sum(term.lam / 2 * term.variation for term in fit.terms.values())
    assert fit.objective == pytest.approx(check_loss(table.y - fit.predict(table), 0.8) + penalty)
    given = {"tau": 0.8, "context": {"lams": fit.lambdas.tolist()}}
    assert fit.objective > triqr.rqss(formula, table, **given).objective
    assert smoothed(formula, table, **given).fitted == pytest.approx(fit.fitted)
    assert "not the optimum" in str(fit.summary())
    lower, upper = fit.confidence_intervals().loc["z"]
    assert 0.6 < lower < 1 < upper < 1.4
    fit.save(tmp_path / "model")
    assert str(triqr.load(tmp_path / "model").summary()) == str(fit.summary())
    assert len(fit.plot(interval="uniform")) == 5


def test_a_given_lambda_sets_the_smoothness(table):
    edf = [smoothed(f"y ~ qss(a, lam={lam})", table).edf for lam in (0, 0.01, 0.1, 1, 1e6)]
    assert edf == sorted(edf, reverse=True)
    assert (edf[0], edf[-1]) == pytest.approx((35, 2), abs=0.5)
    assert smoothed("y ~ qss(a, lam=1e6)", table).terms["qss(a)"].variation < 1e-3


@pytest.mark.parametrize("criterion", ["sic", "cv"])
def test_other_criteria(table, criterion):
    fit = smoothed("y ~ qss(a, knots=12)", table, criterion=criterion, folds=3)
    assert np.corrcoef(fit.fitted, np.sin(5 * table.a))[0, 1] > 0.98


def test_units_and_repeated_rows_change_nothing(table):
    counts = np.arange(300) % 3
    plain = smoothed("y ~ qss(a) + z", table, tau=0.8, weights=counts).predict(table)
    rows = table.loc[table.index.repeat(counts)]
    other = smoothed("I(1e5 * y + 7) ~ qss(1e-3 * a + 9) + z", rows, tau=0.8).predict(table)
    assert (other - 7) / 1e5 == pytest.approx(plain, abs=1e-5)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_shapes_constraints_and_order_hold_exactly(table, scale):
    formula, taus = f"I({scale} * y) ~ qss(a, shape='increasing+concave')", [0.48, 0.5, 0.52]
    fits = smoothed(formula, table, tau=taus, noncrossing="joint")
    values = fits.predict({"a": np.linspace(table.a.min(), table.a.max(), 400)}) / scale
    assert np.diff(values, axis=0).min() > -1e-10
    assert np.diff(values, 2, axis=0).max() < 1e-10
    assert np.diff(values, axis=1).min() > -1e-10
    fit = smoothed(
        f"I({scale} * y) ~ qss(a) + z + u", table, constraints=[f"z = {scale / 4}", "u >= 0"]
    )
    assert fit.params["z"] / scale == pytest.approx(0.25, abs=1e-8)
    surface = smoothed(f"I({scale} * y) ~ qss(u, v, shape='concave', mesh=30)", table).surface
    assert surface.creases.jump.to_numpy().max(initial=0) < 1e-8 * scale


def test_the_lasso_selects():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 12))
    rows = {f"x{k}": x for k, x in enumerate(X.T)} | {
        "y": 2 * X[:, 0] - X[:, 1] + rng.normal(size=300)
    }
    params = smoothed("y ~ .", rows, lasso="auto").params
    assert params[["x0", "x1"]].tolist() == pytest.approx([2, -1], abs=0.25)
    assert np.count_nonzero(params) <= 6
    assert np.count_nonzero(smoothed("y ~ .", rows, lasso=1e4).params) == 1
    faint, none = smoothed("y ~ .", rows, lasso=1e-6), smoothed("y ~ .", rows)
    assert faint.params.tolist() == pytest.approx(none.params.tolist(), abs=0.04)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_constrained_least_squares_agrees_with_nnls(form):
    X, y = np.random.default_rng(0).normal(size=(50, 8)), np.random.default_rng(1).normal(size=50)
    problem = Problem(Design(form(X)), y, *np.zeros((2, 50))).subject_to(np.eye(8), np.zeros(8))
    found = constrained_least_squares(problem, np.r_[np.ones(50), np.zeros(8)], "auto")
    assert found.coef == pytest.approx(nnls(X, y)[0], abs=1e-7)


def test_the_solver_options_are_honoured_or_refused(table):
    with pytest.warns(triqr.ConvergenceWarning, match="size of the noise"):
        assert not smoothed("y ~ qss(a)", table, tau=0.9, max_iter=1).converged
    loose, tight = (smoothed("y ~ qss(a)", table, tol=tol).solution for tol in (1e-2, 1e-12))
    assert tight.gap <= 1e-12 < loose.gap <= 1e-2
    assert loose.iterations < tight.iterations
    with pytest.warns(UserWarning, match="method='simplex' is for the linear program"):
        smoothed("y ~ qss(a)", table, method="simplex")


@pytest.mark.slow
def test_its_errors_match_its_spread():
    fits = []
    for x, noise in np.random.default_rng(0).normal(size=(60, 2, 400)):
        fits.append(smoothed("y ~ x", {"x": x, "y": x + noise}, tau=0.75))
    spread = np.std([fit.params for fit in fits], axis=0)
    assert np.mean([fit.standard_errors() for fit in fits], axis=0) == pytest.approx(
        spread, rel=0.3
    )
    errors = fits[0].standard_errors("bootstrap", replications=40)
    assert errors.to_numpy() == pytest.approx(spread, rel=0.4)


def test_scikit_learn_and_the_command_line(table, tmp_path, capsys):
    expected, options = (
        smoothed("y ~ qss(a)", table, tau=0.9),
        {"quantile": 0.9, "estimator": "smoothed"},
    )
    model = AdditiveQuantileRegressor(**options).fit(table[["a"]], table.y)
    assert model.predict(table[["a"]]) == pytest.approx(expected.fitted)
    line = QuantileRegressor(alpha=0, tol=1e-7, **options).fit(table[["a"]], table.y)
    assert line.predict(table[["a"]]) == pytest.approx(smoothed("y ~ a", table, tau=0.9).fitted)
    table.to_csv(file := tmp_path / "in.csv", index=False)
    assert main(["fit", str(file), "y ~ qss(a)", "--tau", "0.9", "--estimator", "smoothed"]) == 0
    assert f"{expected.objective:.8g}" in capsys.readouterr().out
