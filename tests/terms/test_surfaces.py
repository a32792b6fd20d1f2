"""Triograms against HiGHS, invariances and awkward coordinates."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import triqr
from tests.oracle import penalized, surface_rows

# These problems test the optimum, with lambdas and taus that no statistician would pair.
pytestmark = pytest.mark.filterwarnings("ignore:The data cannot support")


def sample(n=200, seed=0):
    x, y, noise = np.random.default_rng(seed).random((3, n))
    return x, y, np.sin(4 * x) * y + noise


def rotated(x, y, angle=0.5):
    turned = (x + 1j * y) * np.exp(1j * angle)
    return turned.real, turned.imag


@settings(max_examples=20)
@given(st.integers(0, 2**32 - 1), st.sampled_from(["", "convex", "concave"]), st.booleans())
def test_agrees_with_highs(backend, seed, shape, ties):
    rng = np.random.default_rng(seed)
    x, y, z = sample(rng.integers(4, 90), seed)
    if ties:
        x, y, z = np.tile(x, 2), np.tile(y, 2), rng.integers(0, 3, 2 * len(x))
    tau, lam, weights = rng.uniform(0.05, 0.95), 10 ** rng.uniform(-3, 2), rng.random(len(x))
    options = {"tau": tau, "lam": lam, "weights": weights, "shape": shape or None}
    fit = triqr.triogram(x, y, z, mesh="data", backend=backend, **options)
    best = penalized(
        z, np.ones((len(z), 0)), [(lam, surface_rows(np.c_[x, y], shape))], tau, weights
    )
    assert fit.converged
    assert fit.objective == pytest.approx(best, rel=3e-7, abs=1e-9)


@pytest.mark.parametrize(
    "move",
    [
        lambda x, y: (x + 5e5, y + 6.22e6),
        rotated,
        lambda x, y: (-x, y),
        lambda x, y: (9 * y, 9 * x),
    ],
)
def test_moving_and_shuffling_the_points_changes_nothing(move):
    x, y, z = sample()
    order = np.random.default_rng(1).permutation(len(x))
    moved = triqr.triogram(*move(x[order], y[order]), z[order], lam=0.3, mesh="data")
    assert moved.objective == pytest.approx(
        triqr.triogram(x, y, z, lam=0.3, mesh="data").objective, rel=1e-6
    )


GRID = np.mgrid[:12, :12].reshape(2, -1).astype(float)
X, Y, _ = sample(60)
AWKWARD = {
    "repeated": (np.tile(X, 3), np.tile(Y, 3)),
    **{
        f"apart by {d}": (np.r_[X, X + d], np.r_[Y, Y - d])
        for d in (1e-14, 1e-10, 1e-8, 1e-7, 1e-6, 1e-5)
    },
    "grid": GRID,
    "rotated grid": rotated(*GRID),
    "rotated grid far away": np.add(rotated(*GRID), [[5e5], [6.22e6]]),
    "collinear hull": (np.r_[X, np.linspace(0, 1, 30)], np.r_[Y + 0.4, np.linspace(0, 0.3, 30)]),
    "five in UTM": (5e5 + np.array([0, 3, 1, 4, 2.0]), 6.22e6 + np.array([0, 1, 4, 5, 2.0])),
    "three": ([0, 1, 0], [0, 0, 1]),
}


@pytest.mark.parametrize("mesh", ["data", "auto"])
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_coordinates(name, mesh):
    x, y = AWKWARD[name]
    z = np.random.default_rng(0).normal(size=len(x))
    fit = triqr.triogram(x, y, z, lam=0.1, mesh=mesh)
    assert fit.converged
    assert fit.predict({"x": x, "y": y}, outside="raise") == pytest.approx(fit.fitted, abs=1e-6)


def test_points_on_a_line_suggest_a_curve():
    with pytest.raises(ValueError, match="curve"):
        triqr.triogram(np.arange(9), 2 * np.arange(9), np.ones(9), lam=1)


def test_a_mesh_of_ones_own():
    square = triqr.Mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]])
    x, y, _ = sample()
    fit = triqr.triogram(x, y, abs(x - y), lam=0.01, mesh=square)
    assert fit.surface.values == pytest.approx([0, 1, 0, 1], abs=1e-6)
    assert fit.surface.gradients == pytest.approx(np.array([[1, -1], [-1, 1]]), abs=1e-6)
    assert fit.surface.creases.jump.tolist() == pytest.approx([8**0.5], rel=1e-6)
    assert fit.objective == pytest.approx(0.01 / 2 * 4, rel=1e-6)
    assert fit.surface.level_set(above=0.5).area == pytest.approx(0.25, rel=1e-5)
    with pytest.raises(ValueError, match="outside the mesh"):
        triqr.triogram(x + 1, y, x, lam=1, mesh=square)


def test_the_size_of_the_mesh():
    x, y, z = sample(500)
    assert len(triqr.triogram(x, y, z, lam=1, mesh=300).surface.values) == pytest.approx(
        300, rel=0.2
    )
    extended = triqr.triogram(x, y, z, lam=1, mesh="data", extra_vertices=[[0.5, 0.5], [2, 2]])
    assert len(extended.surface.values) == 502


def test_nothing_is_smoothed_across_an_inlet():
    domain = shapely.box(0, 0, 1, 1) - shapely.box(0.48, 0.2, 0.52, 1)
    x, y, _ = sample(900)
    x, y = np.compress(shapely.contains_xy(domain, x, y), [x, y], axis=1)
    z = np.sign(x - 0.5) * np.clip(5 * y - 1, 0, 1)
    within, across = (triqr.triogram(x, y, z, lam=0.1, domain=d) for d in (domain, None))
    assert np.abs(within.residuals).mean() < np.abs(across.residuals).mean() / 2
    assert np.isnan(within.predict([[0.5, 0.8], [0.4, 0.8]])).tolist() == [True, False]
    assert np.isfinite(within.predict([[0.5, 0.8]], outside="extend")).all()
    assert domain.buffer(1e-9).contains(within.surface.level_set(above=0.5))


@pytest.mark.filterwarnings("ignore:.*far beyond the data")
def test_the_extension_is_continuous():
    fit = triqr.triogram(*sample(), lam=0.1)
    ring = 0.5 + 0.5j + np.linspace(0.3, 2, 40_000) * np.exp(1j * np.linspace(0, 14, 40_000))
    values = fit.predict(np.c_[ring.real, ring.imag])
    assert np.abs(np.diff(values)).max() < 0.02
    assert np.isnan(fit.predict([[3, 3]], outside="nan")).all()
    with pytest.raises(ValueError, match="outside='extend'"):
        fit.predict([[3, 3]], outside="raise")


def test_unlike_units():
    x, y, z = sample()
    with pytest.warns(UserWarning, match="rescale=True"):
        triqr.triogram(x, 1e4 * y, z, lam=1)
    plain, stretched = (triqr.triogram(x, k * y, z, lam=0.2, rescale=True) for k in (1, 1e4))
    assert stretched.objective == pytest.approx(plain.objective, rel=1e-6)
    assert stretched.surface(x, 1e4 * y) == pytest.approx(stretched.fitted)
    assert stretched.surface.mesh.vertices[:, 1].max() > 9e3


def test_missing_values_and_bad_input():
    x, y, z = sample()
    z[3] = np.nan
    fit = triqr.triogram(x, y, z, lam=1)
    assert np.flatnonzero(~fit.used).tolist() == [3]
    assert "1 left out" in str(fit)
    for options, message in [
        ({"lam": -1}, "lam must be"),
        ({"mesh": "fine"}, "mesh must be"),
        ({"shape": "increasing"}, "not monotone"),
        ({"tau": [0.5, 0.5]}, "distinct"),
        ({"weights": np.ones(3)}, "one length"),
    ]:
        with pytest.raises(ValueError, match=message):
            triqr.triogram(x, y, z, **options)


def test_weighted_points_on_a_line():
    x, y, z = sample()
    y[:50] = 0.5
    with pytest.raises(ValueError, match="positive weight"):
        triqr.triogram(x, y, z, weights=np.arange(200) < 50, lam=0.3)


def test_a_prediction_beyond_the_mesh_costs_no_band():
    x, y, z = np.random.default_rng(0).random((3, 200))
    fit = triqr.triogram(x, y, z, lam=0.01)
    with pytest.warns(UserWarning, match="far beyond the data"):
        assert np.isfinite(fit.predict([[3, 3]]))
    assert not {"analysis", "freedom"} & vars(fit._state).keys()
