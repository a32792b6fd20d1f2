"""The engine's formulas against dense algebra written from docs/engine.md."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from scipy.special import expit

import triqr
from triqr.engine.empirical_bayes import empirical_bayes
from triqr.engine.loss import SmoothedLoss, Weighting
from triqr.engine.mode import ObjectiveInMemory, find_mode
from triqr.engine.posterior import posterior_given
from triqr.engine.quantile import posterior_at
from triqr.estimators.blend import JudgedRows, _weighed

TAU = 0.8


@pytest.fixture(scope="module")
def at_tau():
    r = np.random.default_rng(0)
    x, z, g = r.random(300) ** 2, r.random(300), r.integers(0, 12, 300)
    y = np.sin(7 * x**0.5) + z + r.normal(0, 0.5, 12)[g] + (0.2 + x / 2) * r.normal(size=300)
    rows = {"x": x, "z": z, "g": g, "y": y}
    fit = triqr.rqss("y ~ qss(x, knots=12) + z + re(g)", rows, weights=r.uniform(0.5, 1.5, 300))
    return posterior_at(fit._state.fitter.smoothness.value, TAU)


class Dense:
    """Equations (1) to (6) for the loss and prior of a posterior."""

    def __init__(self, own):
        self.X, self.D = np.split(own.working.design.matrix.toarray(), [own.working.count])
        self.loss, self.precisions, self.start = own.loss, own.precisions, own.coef
        self.h, self.rates = self.loss.bandwidth * self.loss.scales, self.loss.counts.copy()
        self.rates *= self.loss.learning_rate / self.loss.scales
        self.information = self.rates * self.loss.density / self.loss.scales

    def objective(self, b, kept=1.0):
        r, bends = self.loss.y - self.X @ b, self.D @ b
        rho = (TAU - 1) * r + self.h * np.logaddexp(0, r / self.h)
        pulls = kept * self.rates * (TAU - 1 + expit(r / self.h))
        value = (kept * self.rates) @ rho + self.precisions @ bends**2 / 2
        return value, self.D.T @ (self.precisions * bends) - self.X.T @ pulls

    def mode(self, kept=1.0):
        root = np.linalg.cholesky(np.linalg.inv(self.hessian()))

        def whitened(u):
            value, gradient = self.objective(self.start + root @ u, kept)
            return value, root.T @ gradient

        return self.start + root @ optimize.minimize(whitened, 0 * self.start, jac=True, tol=1e-9).x

    def hessian(self):
        return (self.X.T * self.information) @ self.X + (self.D.T * self.precisions) @ self.D

    def variances(self):
        return np.diag(self.D @ np.linalg.solve(self.hessian(), self.D.T))


def exact_mode(own):
    start = 0 * own.coef
    objective = ObjectiveInMemory(own.working, own.loss, own.precisions, start)
    solve = own.working.factorize(own.loss, own.precisions).solve
    return find_mode(objective, solve, start, 99, 1e-14)


@pytest.mark.parametrize("r", [-3.0, -0.2, 0.0, 0.7])
def test_the_loss_is_the_check_loss_convolved_and_has_its_derivatives(r):
    one = np.ones(1)
    weighting = Weighting(3 * one, one, 2 * one)
    loss = SmoothedLoss(r * one, weighting, TAU, 0.4, learning_rate=5, density=1e-9)
    kernel, at, step = stats.logistic(r, 0.8).pdf, r * one, 1e-5
    mean = integrate.quad(lambda v: kernel(v) * v * (TAU - (v < 0)), -60, 60, points=[0])[0]
    assert loss.value(at) == pytest.approx(3 * 5 / 2 * mean)
    slope = (loss.value(at + step) - loss.value(at - step)) / (2 * step)
    assert 3 * loss.scores(at)[0] == pytest.approx(slope)
    curvature = (loss.scores(at + step) - loss.scores(at - step)) / (2 * step)
    assert loss.curvatures(at) == pytest.approx(curvature)


def test_calibration_makes_the_information_the_variance_of_the_score():
    r = np.random.default_rng(0)
    scales, one = np.repeat([1.0, 5.0], 100_000), np.ones(200_000)
    y = scales * (r.gamma(3, size=len(one)) - stats.gamma(3).ppf(TAU))
    loss = SmoothedLoss(y, Weighting(one, one, scales), TAU, 0.1).calibrated(y)
    scores = loss.scores(y).reshape(2, -1)
    assert loss.information[[0, -1]] == pytest.approx(np.mean(scores**2, axis=1), rel=0.02)
    assert loss.density == pytest.approx(stats.gamma(3).pdf(stats.gamma(3).ppf(TAU)), rel=0.03)


def test_the_mode_the_variances_and_the_edf(at_tau):
    own, dense = at_tau.own, Dense(at_tau.own)
    mode = exact_mode(own)
    assert dense.X @ mode.coef == pytest.approx(dense.X @ dense.mode(), abs=1e-6)
    assert own.variances == pytest.approx(dense.variances(), rel=1e-6)
    smoother = dense.X @ np.linalg.solve(dense.hessian(), dense.X.T * dense.information)
    assert own.edf.sum() + 3 == pytest.approx(np.trace(smoother))


def test_leave_one_out_residuals_are_those_of_refits(at_tau):
    own, dense, rows = at_tau.own, Dense(at_tau.own), np.arange(0, 300, 5)
    coef = exact_mode(own).coef
    found = own.left_out(own.loss, own.loss.y - dense.X @ coef, is_observed=True)[rows]
    moved = np.array([dense.X[k] @ (coef - dense.mode(np.arange(300) != k)) for k in rows])
    errors = found - (own.loss.y - dense.X @ coef)[rows] - moved
    assert np.linalg.norm(errors) < 0.15 * np.linalg.norm(moved)
    assert np.median(np.abs(errors / moved)) < 0.04


def test_the_fixed_point(at_tau):
    """At it each penalty has the shape (9), and the marginal likelihood is level along it."""
    own, working = at_tau.own, at_tau.own.working
    patient = working.for_model(working.model, replace(working.settings, settled=0.0))
    found = replace(own, working=patient)
    for _ in range(60):
        found = empirical_bayes(found, lambda fit: own.loss.calibrated(fit.held_out))
        found = posterior_given(patient, found.loss, found.penalties, exact_mode(found).coef, found)
    dense = Dense(found)
    bends, variances = dense.D @ dense.mode(), dense.variances()
    assert found.loss.learning_rate == pytest.approx(
        own.loss.calibrated(found.held_out).learning_rate, rel=1e-4
    )
    live = 0
    for weights, penalty in zip(working.penalty_weights, found.penalties, strict=True):
        for rows in (np.flatnonzero((working.groups == k) & (weights > 0)) for k in range(2)):
            shares = penalty[rows] / found.precisions[rows]
            if shares.sum() > 0.01:
                sizes = np.where(working.groups == 0, np.sqrt(bends**2 + variances), 1.0)
                levels = (penalty * sizes)[rows] / weights[rows]
                assert levels == pytest.approx(np.full(len(rows), levels.mean()), rel=0.01)
                expected = penalty[rows] @ (bends**2 + variances)[rows]
                assert expected == pytest.approx(shares.sum(), rel=0.01)
                live += 1
    assert live >= 2
    assert own.edf == pytest.approx(found.edf, rel=0.1)  # The usual rounds end near it.


def test_the_marginal_likelihood(at_tau):
    own, translation, values = at_tau.own, at_tau.translation(), []
    for factors in ([1, 1], [30, 0.2]):
        precisions = own.precisions * np.take(factors, own.working.groups)
        dense = Dense(replace(own, penalties=precisions[None]))
        volume = np.linalg.slogdet(dense.hessian())[1] - np.log(precisions).sum()
        values.append(
            (translation.criterion(precisions), dense.objective(dense.mode())[0] + volume / 2)
        )
    ours, expected = np.diff(values, axis=0)[0]
    assert ours == pytest.approx(expected, abs=0.01)
    assert ours > 1


def test_lambda_is_a_multiple_of_the_noise_in_a_bends_gain(at_tau):
    own, dense, translation = at_tau.own, Dense(at_tau.own), at_tau.translation()
    pulls = np.linalg.solve(dense.hessian(), dense.X.T * np.sqrt(dense.information))
    deviations = own.precisions * np.linalg.norm(dense.D @ pulls, axis=1)
    near = [
        np.abs(dense.D) @ (weights @ dense.X**2) for weights in (dense.information, own.loss.counts)
    ]
    precisions, sizes = near[0] / near[1], own.precisions * (own.bends**2 + 0.3 * own.variances)

    rows = near[1] / np.abs(dense.D).sum(axis=1)

    def mean(values, shares=rows / (rows + 2)):
        stakes = (
            shares * rows / (rows + 2) / np.sqrt(precisions) * (own.working.groups == np.c_[:2])
        )
        return stats.gmean(values * [[1], [1]], axis=1, weights=stakes)

    typical, precision = np.minimum(mean(deviations), mean(deviations, sizes)), mean(precisions)
    unit = at_tau.smoothness.dependence.unit
    assert translation.learning_rates == pytest.approx(
        np.sqrt(precision / TAU / (1 - TAU)) / unit, 0.01
    )
    margins = (1 + (1 + own.edf) ** -2) * (4 * TAU * (1 - TAU)) ** -0.25
    gains = translation.lambdas / 2 * translation.learning_rates
    assert gains == pytest.approx([2.75, 1.3] * margins * typical, rel=0.04)


def test_the_blend_follows_the_better_fit_and_leaves_tau_below(at_tau):
    noise, error = np.random.default_rng(0).normal(size=(2, 2000))
    one = np.ones(2000)
    held_out = np.array([noise + 3, noise + error])
    shares, shift = _weighed(held_out, JudgedRows(noise, one, one, one), at_tau.own.loss, 1.0)
    assert shares[0] > 0.9
    assert np.mean(shares @ held_out < shift) == pytest.approx(TAU, abs=1e-3)
