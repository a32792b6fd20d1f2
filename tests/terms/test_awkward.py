"""Covariates and responses at the edge of floating point: certified, and right."""

import warnings

import numpy as np
import pytest
from scipy import sparse

import triqr
from tests.oracle import curve_rows, highs, hinge_rows, penalized

# These problems test the optimum, with lambdas and taus that no statistician would pair.
pytestmark = pytest.mark.filterwarnings("ignore:The data cannot support")

SHAPES = ["", "", "increasing", "decreasing", "convex", "concave", "increasing+concave"]


def elapsed_times():
    r = np.random.default_rng(0)
    start = r.uniform(0, 100, 60).round(2)
    h = r.choice([0.25, 0.5, 1.1, 2.2, 4.1, 8.3, 12.1, 24.2], 60)
    y = 10 * (np.exp(-0.2 * h) - np.exp(-2 * h)) * r.lognormal(0, 0.3, 60)
    return {"h": h, "t": (start + h) - start, "y": y}


def covariate(rng, n):
    """Twins at any gap, runs of them, many orders of magnitude, or a large offset."""
    base = rng.choice(rng.random(rng.integers(3, 40)), n)
    gap = 10.0 ** -rng.integers(4, 17)
    start = rng.uniform(0, 100, n)
    return [
        (start + base) - start,
        base + gap * rng.integers(0, 2, n),
        base + gap * rng.random(n),
        base + 10.0 ** -rng.integers(5, 16, n),
        np.exp(-15 * rng.random(n)),
        1e6 + base + gap * rng.random(n),
    ][rng.integers(6)]


def awkward_problem(seed):
    rng = np.random.default_rng(seed)
    n, tau = rng.integers(12, 90), rng.choice([0.03, 0.25, 0.5, 0.9])
    noises = rng.normal(size=n), rng.standard_cauchy(n), rng.poisson(1, n), 1e-3 * rng.random(n)
    data, terms, smooths = {"y": noises[rng.integers(4)]}, [], []
    for name in "abc"[: rng.choice([1, 1, 2, 3])]:
        x, lam, shape = covariate(rng, n), 10 ** rng.uniform(-4, 4), rng.choice(SHAPES).item()
        data |= {name: x, "y": data["y"] + 3 * np.sin(5 * (x - x.min()))}
        terms.append(f"qss({name}, lam={lam}, shape={shape or None!r})")
        smooths.append((lam, hinge_rows(x, 1, shape)))
    return "y ~ " + " + ".join(terms), data, tau, smooths


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.filterwarnings("ignore:.* code for a missing value")
def test_awkward_covariates_reach_the_optimum(seed):
    formula, data, tau, smooths = awkward_problem(seed)
    fit = triqr.rqss(formula, data, tau=tau)
    best = penalized(data["y"], np.ones((len(data["y"]), 0)), smooths, tau)
    assert fit.converged
    assert fit.objective == pytest.approx(best, rel=1e-6)
    assert fit.predict(data) == pytest.approx(fit.fitted, abs=1e-9)


@pytest.mark.parametrize("options", ["lam=1e4", "lam=1", "lam=1e4, knots=30"])
@pytest.mark.filterwarnings("ignore:.*far beyond the data")
def test_rounding_in_x_changes_nothing(options):
    rounded, clean = (triqr.rqss(f"y ~ qss({x}, {options})", elapsed_times()) for x in "th")
    assert rounded.objective == pytest.approx(clean.objective, rel=3e-7)
    assert rounded.predict({"t": [-1, 30]}) == pytest.approx(clean.predict({"h": [-1, 30]}), 1e-4)


@pytest.mark.parametrize("lam", [1, 1e2, 1e4])
def test_the_certificate_excuses_no_real_penalty(lam):
    """With values at twin knots as the unknowns, every penalty row is zero to its rounding."""
    data = elapsed_times()
    basis, penalty, _ = curve_rows(data["t"])
    X, y = np.vstack([basis, lam * penalty]), np.r_[data["y"], np.zeros(len(penalty))]
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = triqr.solve(sparse.csr_array(X), y)
    best = penalized(data["y"], np.ones((60, 0)), [(lam, hinge_rows(data["t"]))])
    # These rows may defeat the solver, but then it must say so, and bound its error.
    assert [one.category for one in caught] == [triqr.ConvergenceWarning] * (not found.converged)
    assert found.objective - best <= (max(found.gap, 0) + 1e-5) * found.objective
    fit = triqr.rqss("y ~ qss(t, lam=lam)", data)
    assert fit.converged
    assert fit.objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("lam", [1e6, 1e12, 1e30])
@pytest.mark.parametrize(
    "term", ["qss(a, lam=lam)", "qss(a, lam=lam, knots=9)", "qss(a, u, lam=lam)"]
)
def test_a_huge_lambda_gives_the_linear_fit(table, term, lam):
    table = table[:120]
    X = np.c_[np.ones(120), table[["a", "u"] if "u," in term else ["a"]]]
    assert triqr.rqss(f"y ~ {term}", table).objective == pytest.approx(highs(X, table.y), rel=2e-7)
    exact = triqr.rqss(f"I(3 + 7 * a) ~ {term}", table)
    assert exact.fitted == pytest.approx(3 + 7 * table.a, abs=1e-10)


@pytest.mark.parametrize("lam", [1e-3, 1, 1e3])
@pytest.mark.parametrize("origin", [(0, 0), (4e5, 5e6)])
@pytest.mark.parametrize("step", [1, 30])
def test_a_plane_on_a_turned_and_moved_grid(origin, lam, step):
    i, j = step * np.mgrid[:17, :13].reshape(2, -1)
    x, y = origin[0] + 0.8 * i - 0.6 * j, origin[1] + 0.6 * i + 0.8 * j
    for z in (1 + 2 * i - j, 1 + 0.5 * (x - origin[0]) - 0.2 * (y - origin[1]), 0.3 * x + 0.1 * y):
        assert triqr.triogram(x, y, z, lam=lam, mesh="data").fitted == pytest.approx(z, abs=1e-7)
