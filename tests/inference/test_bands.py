"""Bands hold the truth about as often as they claim."""

import tracemalloc

import numpy as np
import pytest
from scipy.stats import norm

import triqr


def inside(band, truth):
    return (band.lower < truth) & (truth < band.upper)


@pytest.mark.parametrize(("tau", "estimator"), [(0.5, "smoothed"), (0.9, "exact")])
@pytest.mark.slow
def test_coverage_on_a_curve(tau, estimator):
    found = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        x = rng.random(400)
        rows = {"x": x, "y": np.sin(9 * x) + rng.normal(0, 0.3, 400)}
        fit = triqr.rqss("y ~ qss(x)", rows, tau=tau, estimator=estimator)
        truth = np.sin(9 * x) + 0.3 * norm.ppf(tau)
        half, most = (fit.predict(interval="pointwise", level=level) for level in (0.5, 0.95))
        uniform = inside(fit.predict(interval="uniform"), truth)
        found.append([inside(half, truth).mean(), inside(most, truth).mean(), uniform.all()])
    half, most, whole = np.mean(found, axis=0)
    assert 0.35 < half < 0.65
    assert 0.92 < most < 0.99
    assert whole > 0.85


@pytest.mark.slow
def test_clusters_restore_the_coverage():
    group, found = np.repeat(np.arange(40), 15), []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        x, noise = rng.random(600), rng.normal(size=40)[group] + 0.5 * rng.normal(size=600)
        fit = triqr.rqss("y ~ qss(x)", {"x": x, "y": np.sin(6 * x) + 0.3 * noise})
        bands = (fit.predict(interval="pointwise", clusters=c) for c in (None, group))
        found.append([inside(band, np.sin(6 * x)).mean() for band in bands])
    ignored, given = np.mean(found, axis=0)
    assert ignored < 0.88
    assert 0.91 < given < 0.99


def test_groups_that_each_hold_a_stretch_of_x_leave_few_degrees_of_freedom():
    rng, group = np.random.default_rng(0), np.repeat(np.arange(40), 15)
    x = np.sort(rng.random(600))
    fit = triqr.rqss("y ~ qss(x)", {"x": x, "y": np.sin(9 * x) + rng.normal(0, 0.3, 600)})
    local, spread = (
        fit._state.analysis.bands("uniform", codes)._df for codes in (group, rng.permutation(group))
    )
    assert local < 20 < spread <= 39


@pytest.mark.slow
def test_a_band_on_a_large_mesh_forms_no_dense_matrix(r):
    x, y, noise = r.random((3, 6000))
    fit = triqr.triogram(x, y, np.sin(4 * x) * y + noise, lam=1, mesh="data")
    fit.predict(interval="pointwise")  # Compiling the kernels takes memory too.
    tracemalloc.start()
    try:
        fit.predict(interval="uniform")
        assert tracemalloc.get_traced_memory()[1] < 8 * 6000**2
    finally:
        tracemalloc.stop()
