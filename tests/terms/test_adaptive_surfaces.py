"""Meshes that are refined where the data ask for it, and what a fit on them must hold."""

import warnings

import numpy as np
import pytest
import shapely

import triqr
from benchmarks.kriging import fold, public_maps, terrain
from tests.oracle import check_loss


def smoothed(points, z, **options):
    return triqr.triogram(*points.T, z, estimator="smoothed", **options)


@pytest.fixture(scope="module")
def land():
    """Points with a void among them, and fresh ones that reach a little beyond."""
    r = np.random.default_rng(0)
    points, new = r.random((450, 2)), r.uniform(-0.02, 1.02, (4000, 2))
    points = points[np.hypot(*(points - 0.5).T) > 0.1]
    return points, terrain(points), new, terrain(new)


@pytest.fixture(scope="module")
def fits(land):
    return smoothed(*land[:2], tau=[0.05, 0.5, 0.95])


def error(fit, land):
    return np.abs(fit.predict(land[2], outside="extend") - land[3]).mean()


def test_precise_data_get_a_finer_mesh_and_a_better_fit(land, fits):
    from scipy.interpolate import RBFInterpolator

    points, z, new, truth = land
    assert len(fits[0.5].surface.values) > 2 * len(z)
    assert error(fits[0.5], land) < 0.95 * error(smoothed(points, z, mesh=290), land)
    assert error(fits[0.5], land) < 1.05 * np.abs(RBFInterpolator(points, z)(new) - truth).mean()


def test_noisy_data_keep_the_default_mesh(land):
    z = land[1] + np.random.default_rng(1).normal(0, 2, len(land[1]))
    exact = triqr.triogram(*land[0].T, z)
    assert len(smoothed(land[0], z).surface.values) == len(exact.surface.values)
    assert not exact.summary().notes


def test_quantiles_widen_with_the_distance_and_hold(land, fits):
    from scipy.spatial import KDTree

    points, _, new, truth = land
    low, _, high = fits.predict(new).T
    distances = KDTree(points).query(new)[0]
    near, far = distances < np.quantile(distances, 0.3), distances > np.quantile(distances, 0.9)
    assert np.mean((high - low)[far]) > 1.5 * np.mean((high - low)[near])
    outside = (new.min(axis=1) < 0) | (new.max(axis=1) > 1)
    # The share of one sample of these points has a standard error of 0.015.
    for rows, slack in ((slice(None), 0.04), (far, 0.08), (outside, 0.08)):
        assert np.mean(((truth < low) | (truth > high))[rows]) == pytest.approx(0.1, abs=slack)


def test_bands_hold_between_the_points_and_after_saving(land, fits, tmp_path):
    fits[0.5].save(tmp_path / "model")
    inside = np.abs(land[2] - 0.5).max(axis=1) < 0.48
    band = triqr.load(tmp_path / "model").predict(land[2][inside], interval="pointwise")
    assert band.fit.to_numpy() == pytest.approx(fits[0.5].predict(land[2][inside]))
    assert 0.9 < np.mean((band.lower < land[3][inside]) & (land[3][inside] < band.upper)) < 0.99


def test_units_and_order_change_nothing(land, fits):
    moved = smoothed(1e3 * land[0][::-1] + 5e5, 7 - 30 * land[1][::-1])
    expected = fits[0.5].predict(land[2])
    assert (7 - moved.predict(1e3 * land[2] + 5e5)) / 30 == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
def test_mountains_are_no_noise_that_would_stiffen_the_exact_fit():
    points, z, new, truth, _ = fold(public_maps()["Airports' altitude"], 1)
    with warnings.catch_warnings(action="ignore"):  # The coordinates are in degrees.
        fits = [triqr.triogram(*points.T, z, mesh=m, rescale=False) for m in ("adaptive", "auto")]
    errors = [np.abs(fit.predict(new, outside="extend") - truth).mean() for fit in fits]
    assert errors[0] < 0.95 * errors[1]


def test_the_exact_fit_suggests_the_adaptive_mesh_and_is_certified_on_it(land):
    plain, adaptive = (triqr.triogram(*land[0].T, land[1], mesh=m) for m in ("auto", "adaptive"))
    assert any("mesh='adaptive'" in note for note in plain.summary().notes)
    assert adaptive.converged
    assert error(adaptive, land) < 0.95 * error(plain, land)
    lam = adaptive.lambdas.item()
    penalty = lam / 2 * adaptive.surface.variation
    assert adaptive.objective == pytest.approx(check_loss(adaptive.residuals, 0.5) + penalty)


def test_gross_errors_leave_no_dents(land, fits):
    z = land[1].copy()
    z[::20] += np.random.default_rng(1).normal(0, 5, len(z[::20]))
    assert error(smoothed(land[0], z), land) < 1.15 * error(fits[0.5], land)


def test_a_refined_mesh_keeps_to_its_domain_and_shape():
    lake = shapely.box(0, 0, 1, 1) - shapely.Point(0.5, 0.5).buffer(0.25)
    points = np.random.default_rng(0).random((250, 2))
    points = points[shapely.contains_xy(lake, *points.T)]
    z = np.sum((points - 0.3) ** 2, axis=1)
    surface = smoothed(points, z, domain=lake, shape="convex").surface
    assert len(surface.values) > 2 * len(z)
    assert np.hypot(*(surface.mesh.vertices - 0.5).T).min() > 0.22
    assert surface.creases.jump.min() > -1e-7


def test_noise_free_data_are_reproduced_without_overshoot():
    points, new = np.split(np.random.default_rng(0).random((5300, 2)), [300])
    z, truth = (np.sin(5 * p[:, 0]) * np.cos(4 * p[:, 1]) for p in (points, new))
    fit = smoothed(points, z)
    assert np.abs(fit.residuals).max() < 2e-3
    within = np.abs(new - 0.5).max(axis=1) < 0.45
    assert np.abs(fit.predict(new[within])).max() < np.abs(truth).max() + 5e-3


def test_a_noise_free_cliff_does_not_ring():
    points, new = np.split(np.random.default_rng(0).random((5300, 2)), [300])
    z = (points @ [1, 0.3] > 0.6) + 0.3 * points[:, 1]
    predicted = smoothed(points, z, anisotropy=False).predict(new)
    assert -0.06 < predicted.min() < predicted.max() < 1.36
    truth = (new @ [1, 0.3] > 0.6) + 0.3 * new[:, 1]
    along = smoothed(points, z).predict(new)  # A straight cliff has a direction.
    assert np.abs(along - truth).mean() < np.abs(predicted - truth).mean() / 2


def test_a_noisy_plain_is_smoothed_while_mountains_are_followed():
    r = np.random.default_rng(0)
    points, new = r.random((700, 2)), r.random((3000, 2))
    z, truth = (terrain(p) * np.clip(5.5 - 10 * p[:, 0], 0, 1) for p in (points, new))
    fit = smoothed(points, z + r.normal(0, 0.005 + 0.05 * (points[:, 0] > 0.55)))
    assert (fit.predict(new) - truth)[new[:, 0] > 0.6].std() < 0.035
    assert len(fit.surface.mesh.vertices) > 2 * len(z)


def test_the_variances_of_a_prior_with_redundant_rows(land):
    median = smoothed(land[0][:60], land[1][:60])._state.fitter.smoothness.value.median
    rows, precisions = median.working.columns.terms[1].prior.rows.toarray(), median.precisions
    assert len(median.penalties) == 3
    expected = np.diag(rows @ np.linalg.pinv((rows.T * precisions) @ rows, 1e-13) @ rows.T)
    assert median.working.prior_alone.variances(precisions) == pytest.approx(expected, rel=1e-4)
