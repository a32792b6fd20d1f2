"""Several taus."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import triqr
from tests.oracle import curve_rows, highs

TAUS = [0.5, 0.4, 0.6]


def test_one_call_equals_separate_fits(table):
    fits = triqr.rqss("y ~ qss(a, lam=0.1) + z", table, tau=TAUS)
    assert list(fits) == TAUS
    assert fits[0.1 + 0.3] is fits[0.4]
    for column, tau in zip(fits.predict(table).T, TAUS, strict=True):
        alone = triqr.rqss("y ~ qss(a, lam=0.1) + z", table, tau=tau)
        assert fits[tau].objective == pytest.approx(alone.objective, rel=2e-7)
        assert column == pytest.approx(fits[tau].fitted)
    with pytest.raises(KeyError, match="The taus are"):
        fits[0.9]


def test_a_joint_fit_agrees_with_highs(table):
    data, taus = table[:90], sorted(TAUS)
    fits = triqr.rqss("y ~ qss(a, lam=0.02) + z", data, tau=taus, noncrossing="joint")
    basis, penalty, _ = curve_rows(data.a)
    fit, bends = np.c_[data.z, basis], np.c_[np.zeros(len(penalty)), 0.02 * penalty]
    X = np.vstack([block_diag(*[fit] * 3), block_diag(*[bends] * 3)])
    y = np.r_[np.tile(data.y, 3), np.zeros(3 * len(bends))]
    levels = np.r_[np.repeat(taus, 90), np.full(3 * len(bends), 0.5)]
    order = np.kron(np.diff(np.eye(3), axis=0), fit)
    assert fits.objective == pytest.approx(
        highs(X, y, levels, None, (order, np.zeros(180))), rel=3e-7
    )
    assert fits.objective > highs(X, y, levels) * (1 + 1e-5)
    assert np.diff(fits.fitted).min() > -1e-7


def test_joint_surfaces_are_ordered_on_the_whole_mesh(table):
    points = np.random.default_rng(0).random((5000, 2))
    apart, joint = (
        triqr.triogram(table.u, table.v, table.y, tau=sorted(TAUS), lam=0.05, noncrossing=how)
        for how in (None, "joint")
    )
    assert np.nanmin(np.diff(apart.predict(points, outside="nan"))) < -1e-3
    assert np.nanmin(np.diff(joint.predict(points, outside="nan"))) > -1e-7


def test_sorting_follows_the_taus(table):
    plain, ordered = (
        triqr.rqss("y ~ qss(a, lam=0.005)", table, tau=TAUS, noncrossing=how).predict(table)
        for how in (None, "sort")
    )
    assert not np.allclose(plain, ordered)
    assert ordered[:, [1, 0, 2]] == pytest.approx(np.sort(plain))


@pytest.mark.parametrize(
    "terms",
    [
        "qss(x, lam=0.01, knots=[0.3, 0.5, 0.7])",
        "qss(x, lam=0.01, knots=[0.3, 0.39, 0.45, 0.55, 0.7], order=0)",
        "g + qss(x, by=g, lam=0.01, knots=[0.3, 0.5, 0.7])",
        "qss(x, lam=0.01)",
    ],
)
@pytest.mark.parametrize("seed", range(2))
def test_a_lone_curve_is_ordered_between_the_observations(terms, seed):
    rng = np.random.default_rng(seed)
    x = np.r_[0, 0, rng.uniform(0, 0.4, 28), rng.uniform(0.6, 1, 28), 1, 1]
    data = {"x": x, "g": ["p", "q"] * 30, "y": rng.normal(size=60)}
    fits = triqr.rqss(f"y ~ {terms}", data, tau=sorted(TAUS), noncrossing="joint")
    grid = {"x": np.linspace(0, 1, 202), "g": ["p", "q"] * 101}
    assert np.diff(fits.predict(grid)).min() > -1e-7
