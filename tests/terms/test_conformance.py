"""What every kind of term must do, shown also on a kind that is defined wholly in this file."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import sparse

import triqr
from tests.oracle import curve_rows, penalized, surface_rows
from triqr.terms.hats import hats
from triqr.terms.term import KINDS, Term


@dataclass(frozen=True, eq=False)
class Gain(Term):
    """w times a piecewise linear function of x. It holds no constant."""

    knots: np.ndarray

    kind, function, arguments, has_constant = "gain", "gain", 2, False

    @classmethod
    def place(cls, sample, *, pieces=8):
        return cls(np.quantile(sample.values[:, 0], np.linspace(0, 1, pieces + 1))), None

    def state(self):
        return {"knots": self.knots}

    @classmethod
    def restore(cls, state, sample):
        return cls(state["knots"])

    def evaluate(self, values):
        x, w = values.T
        inside = (x >= self.knots[0]) & (x <= self.knots[-1])
        return sparse.diags_array(w) @ hats(self.knots, x), inside

    @property
    def penalty(self):
        slopes = np.diff(np.eye(len(self.knots)), axis=0) / np.diff(self.knots)[:, None]
        return sparse.csr_array(np.diff(slopes, axis=0))

    @property
    def null_space(self):
        return sparse.csr_array(np.c_[np.ones(len(self.knots)), self.knots])


def gain_rows(data):
    knots = np.quantile(data.a, np.linspace(0, 1, 9))
    hinges = np.c_[np.ones(len(data)), np.maximum(np.subtract.outer(data.a.values, knots[:-1]), 0)]
    return data.u.values[:, None] * hinges, np.eye(9)[2:], np.zeros((0, 9))


# Per case: the kind, the call with a place for more options, and its rows for HiGHS.
CASES = {
    "curve": ("curve", "qss(a{})", lambda d: curve_rows(d.a)),
    "steps": ("curve", "qss(a, order=0{})", lambda d: curve_rows(d.a, 0)),
    "surface": ("surface", "qss(a, u, mesh='data'{})", lambda d: surface_rows(np.c_[d.a, d.u])),
    "gain": ("gain", "gain(a, u, pieces=8{})", gain_rows),
}


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


@pytest.fixture
def data(table):
    """The response is far from zero, which a term without a constant cannot absorb."""
    return table[:150].assign(y=lambda d: 50 + d.y + 3 * d.u * np.sin(6 * d.a))


@pytest.fixture(params=["exact", "smoothed"])
def estimator(request):
    return request.param


@pytest.fixture
def fit(case, data, estimator):
    return triqr.rqss(f"y ~ {case[1].format(', lam=1')} + z", data, tau=0.6, estimator=estimator)


def test_every_kind_has_a_case():
    assert {kind for kind, *_ in CASES.values()} == set(KINDS) - {"linear"}


@pytest.mark.parametrize("others", ["z", "0 + z", "z + u + qss(v, lam=1)"])
def test_the_optimum(case, data, others):
    fit = triqr.rqss(f"y ~ {others} + {case[1].format(', lam=0.3')}", data, tau=0.7, weights="z")
    linear = np.c_[
        np.ones((len(data), int("0" not in others))), data[["z", "u"][: 1 + ("u" in others)]]
    ]
    smooths = [(0.3, case[2](data)), *[(1, curve_rows(data.v))] * ("qss" in others)]
    assert fit.converged
    assert fit.objective == pytest.approx(penalized(data.y, linear, smooths, 0.7, data.z), 3e-7)


def test_predictions_and_effects(fit, data, estimator):
    assert fit.predict(data[::-3]) == pytest.approx(fit.fitted[::-3])
    ((name, term),) = fit.terms.items()
    own = term(*(data[axis.label] for axis in term._axes))
    assert own - own.mean() == pytest.approx(fit.effects()[name].to_numpy(), abs=1e-8)
    assert fit.objective == pytest.approx(fit.fidelity + 0.5 * term.variation)
    assert estimator == "smoothed" or fit.edf == np.count_nonzero(np.abs(fit.residuals) < 1e-5)


def test_bands_and_tests(fit, data):
    pointwise, uniform = (fit.predict(data, interval=kind) for kind in ("pointwise", "uniform"))
    assert np.all((uniform.lower < pointwise.lower) & (pointwise.lower < pointwise.fit))
    assert np.median(pointwise.upper - pointwise.lower) < np.ptp(data.y) / 3
    assert fit.summary().smooths.p_value.item() < 0.001


def test_a_chosen_lambda_beats_a_linear_fit_on_new_rows(case, data, table):
    new = table[150:].assign(y=lambda d: 50 + d.y + 3 * d.u * np.sin(6 * d.a))
    fits = triqr.rqss(f"y ~ {case[1].format('')} + z", data), triqr.rq("y ~ a + u + z", data)
    smooth, linear = (np.abs(new.y - fit.predict(new)).mean() for fit in fits)
    assert smooth < linear


def test_several_taus_stay_in_order(case, data, estimator):
    formula = f"y ~ {case[1].format(', lam=0.05')}"
    fits = triqr.rqss(
        formula, data, tau=[0.45, 0.5, 0.55], noncrossing="joint", estimator=estimator
    )
    assert np.diff(fits.fitted).min() > -1e-6


def test_the_plot(fit):
    ax = fit.plot(interval="pointwise")[0]
    ax.figure.canvas.draw()
    assert ax.has_data()
    assert ax.get_xlabel() == next(iter(fit.terms.values()))._axes[0].label


def test_saving(fit, data, tmp_path):
    fit.save(tmp_path / "model")
    loaded = triqr.load(tmp_path / "model")
    assert loaded.predict(data, interval="uniform").equals(fit.predict(data, interval="uniform"))
    assert str(loaded.summary()) == str(fit.summary())
