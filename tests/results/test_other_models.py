"""`nlrq`, `crq` and `quantile_process` as users call them."""

import pickle

import numpy as np
import pytest

import triqr


def decay(x, height, rate):
    return height * np.exp(-rate * x)


@pytest.fixture
def decaying():
    rng = np.random.default_rng(0)
    x = 3 * rng.random(400)
    return x, decay(x, 5, 1.2) + 0.2 * rng.normal(size=400)


def test_a_linear_function_gives_what_rq_does(table):
    fit = triqr.nlrq(lambda x, a, b: a + b * x, table.a, table.y, [0, 0], tau=0.3, weights=table.z)
    linear = triqr.rq("y ~ a", table, tau=0.3, weights="z", tol=1e-10)
    assert fit.objective == pytest.approx(linear.objective, rel=1e-8)
    assert fit.standard_errors().tolist() == pytest.approx(
        linear.standard_errors("kernel").tolist(), rel=1e-5
    )


@pytest.mark.parametrize("options", [{}, {"method": "bootstrap", "replications": 12, "n_jobs": 1}])
@pytest.mark.slow
def test_nonlinear_errors_match_the_asymptotic_formula(options):
    x = np.linspace(0, 3, 1500)
    slopes = np.column_stack([decay(x, 1, 1.2), -x * decay(x, 5, 1.2)])
    expected = 0.2 * np.sqrt(np.pi / 2 * np.linalg.inv(slopes.T @ slopes).diagonal())
    samples = decay(x, 5, 1.2) + np.random.default_rng(0).normal(0, 0.2, (6, 1500))
    errors = [triqr.nlrq(decay, x, y, [5, 1]).standard_errors(**options) for y in samples]
    assert np.mean(errors / expected) == pytest.approx(1, abs=0.15)


def test_a_nonlinear_fit(decaying):
    fit = triqr.nlrq(decay, *decaying, [1, 1])
    table = fit.summary().coefficients
    assert np.all(abs(table.estimate - [5, 1.2]) < 3 * table.std_error)
    band = fit.predict([0], interval="pointwise")
    assert (band.upper - band.fit).item() == pytest.approx(
        1.96 * table.std_error["height"], rel=1e-3
    )
    assert pickle.loads(pickle.dumps(fit)).predict() == pytest.approx(fit.fitted)
    assert fit.plot(interval="uniform").lines[0].get_ydata()[0] == pytest.approx(5, abs=0.3)


def test_several_taus_with_a_jacobian_and_bounds(decaying):
    def jac(x, height, rate):
        return np.c_[decay(x, 1, rate), -x * decay(x, height, rate)]

    fits = triqr.nlrq(decay, *decaying, [1, 1], tau=[0.2, 0.8], jac=jac, bounds=(0, [4, 9]))
    assert fits.params.loc["height"].tolist() == pytest.approx([4, 4])
    assert fits.predict([0.5, 1]).shape == (2, 2)
    assert len(fits.plot().lines) == 2
    assert "constraints are active" in fits[0.2].summary().notes[0]


def test_failures_are_reported(decaying):
    with pytest.warns(triqr.ConvergenceWarning, match="may still remove"):
        assert not triqr.nlrq(decay, *decaying, [1, 9], max_iter=1).converged
    with pytest.warns(UserWarning, match="do not determine b"):
        triqr.nlrq(lambda x, a, b: a * b * x, *decaying, [1, 1])


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_censored_fit_recovers_the_line(side, tmp_path):
    x, noise, limit = np.random.default_rng(0).normal(size=(3, 1000))
    censor = np.maximum if side == "left" else np.minimum
    data = {"x": x, "y": censor(2 * x + noise, limit), "limit": limit}
    fit = triqr.crq("y ~ x", data, **{side: "limit"})
    assert np.all(abs(fit.params - [0, 2]) < 3 * fit.standard_errors())
    assert fit.standard_errors().max() < 0.2
    assert fit.fitted == pytest.approx(censor(fit.predict(data), limit))
    fit.save(tmp_path / "model")
    assert str(triqr.load(tmp_path / "model").summary()) == str(fit.summary())


def test_the_process_agrees_with_rq(table):
    process = triqr.quantile_process("y ~ a + z", table)
    for tau in (0.013, 0.4, 0.77):
        fit = triqr.rq("y ~ a + z", table, tau=tau, method="simplex")
        assert process.params.loc[tau].tolist() == pytest.approx(fit.params.tolist())
        assert process.objective_at(tau) == pytest.approx(fit.objective)
    assert [ax.get_title() for ax in process.plot()] == ["Intercept", "a", "z"]
