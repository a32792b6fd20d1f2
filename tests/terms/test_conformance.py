"""What every kind of term must do, shown also on a kind that is defined wholly in this file."""

from dataclasses import dataclass

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import triqr
from tests.oracle import (
    curve_rows,
    level_rows,
    penalized,
    periodic_rows,
    spline_rows,
    surface_rows,
    times,
)
from triqr.cli import main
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
    "quadratic": ("spline", "qss(a, order=2{})", lambda d: spline_rows(d.a, 2)),
    "cubic": ("spline", "qss(a, order=3{})", lambda d: spline_rows(d.a, 3)),
    "cycle": ("periodic curve", "qss(a, period=1.1{})", lambda d: periodic_rows(d.a, 1.1)),
    "smooth cycle": (
        "periodic curve",
        "qss(a, period=1.1, order=2{})",
        lambda d: periodic_rows(d.a, 1.1, 2),
    ),
    "varying": ("varying", "qss(a, by=u{})", lambda d: times(d.u, curve_rows(d.a))),
    "varying map": (
        "varying",
        "qss(a, v, by=u, mesh='data'{})",
        lambda d: times(d.u, surface_rows(np.c_[d.a, d.v])),
    ),
    "groups": ("random effect", "re(site{})", lambda d: level_rows(d.site)),
    "gain": ("gain", "gain(a, u, pieces=8{})", gain_rows),
}


def prepared(rows):
    y = 50 + rows.y + 3 * rows.u * np.sin(6 * rows.a)
    return rows.assign(y=y, site=(12 * rows.a).astype(int))


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


@pytest.fixture
def data(table):
    """The response is far from zero, which a term without a constant cannot absorb."""
    return prepared(table[:80])


@pytest.fixture(params=["exact", "smoothed"])
def estimator(request):
    return request.param


@pytest.fixture(scope="module")
def shared():
    """The fits that several tests read."""
    return {}


@pytest.fixture
def fitted(case, data, shared):
    def once(options, tau, estimator):
        formula = f"y ~ {case[1].format(options)} + z"
        key = formula, tau, estimator
        if key not in shared:
            shared[key] = triqr.rqss(formula, data, tau=tau, estimator=estimator)
        return shared[key]

    return once


@pytest.fixture
def fit(fitted, estimator):
    return fitted(", lam=1", 0.6, estimator)


def test_every_kind_has_a_case():
    assert {kind for kind, *_ in CASES.values()} == set(KINDS) - {"linear", "product", "gap"}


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
    own = own * data.u.to_numpy() if "by=" in name else own
    assert own - own.mean() == pytest.approx(fit.effects()[name].to_numpy(), abs=1e-8)
    assert fit.objective == pytest.approx(fit.fidelity + 0.5 * term.variation)
    assert estimator == "smoothed" or fit.edf == np.count_nonzero(np.abs(fit.residuals) < 1e-5)


def test_bands_and_tests(fitted, data, estimator):
    fit = fitted("", 0.5, estimator)
    pointwise, uniform = (fit.predict(data, interval=kind) for kind in ("pointwise", "uniform"))
    assert np.all((uniform.lower < pointwise.lower) & (pointwise.lower < pointwise.fit))
    assert np.median(pointwise.upper - pointwise.lower) < np.ptp(data.y) / 3
    assert fit.summary().smooths.p_value.item() < 0.001


def test_a_chosen_lambda_beats_a_linear_fit_on_new_rows(fitted, data, table):
    new = prepared(table[150:])
    fits = fitted("", 0.5, "exact"), triqr.rq("y ~ a + u + z", data)
    smooth, linear = (np.abs(new.y - fit.predict(new)).mean() for fit in fits)
    assert smooth < linear


def test_several_taus_stay_in_order(case, data, estimator):
    formula = f"y ~ {case[1].format(', lam=0.05')}"
    fits = triqr.rqss(
        formula, data, tau=[0.45, 0.5, 0.55], noncrossing="joint", estimator=estimator
    )
    assert np.diff(fits.fitted).min() > -1e-6


def test_through_given_points(case, data, estimator):
    pins = data[:3].assign(y=data.y[:3] + 0.5)
    fit = triqr.rqss(f"y ~ {case[1].format('')} + z", data, through=pins, estimator=estimator)
    assert fit.predict(pins) == pytest.approx(pins.y, abs=1e-7)
    assert np.ptp(fit.predict(pins, interval="uniform").to_numpy(), axis=1).max() < 1e-4


@pytest.mark.slow
def test_dask_and_the_command_line(case, data, estimator, tmp_path):
    is_curve = "qss" in case[1] and "mesh" not in case[1]
    formula = "y ~ z + " + case[1].replace(", mesh='data'", "").format(", knots=6" * is_curve)
    fit = triqr.rqss(formula, data, estimator=estimator)
    lazy = triqr.rqss(formula, dd.from_pandas(data, 3), estimator=estimator)
    assert lazy.objective == pytest.approx(fit.objective, rel=1e-5)
    file, model, out = (str(tmp_path / name) for name in ("in.csv", "model", "out.csv"))
    data.to_csv(file, index=False)
    assert main(["fit", file, formula, "--estimator", estimator, "--save", model]) == 0
    assert main(["predict", model, file, "-o", out]) == 0
    assert pd.read_csv(out).fit.to_numpy() == pytest.approx(fit.fitted, rel=1e-5)


@pytest.mark.slow
def test_the_plot(fit):
    ax = fit.plot(interval="pointwise")[0]
    ax.draw(ax.figure.canvas.get_renderer())
    assert ax.has_data()
    assert ax.get_xlabel() == next(iter(fit.terms.values()))._axes[0].label


def test_saving(fit, data, tmp_path):
    fit.save(tmp_path / "model")
    loaded = triqr.load(tmp_path / "model")
    rows = data[:20]
    assert loaded.predict(rows, interval="uniform").equals(fit.predict(rows, interval="uniform"))
    assert str(loaded.summary()) == str(fit.summary())
