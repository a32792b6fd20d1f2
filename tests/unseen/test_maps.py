"""Maps between tracks and clusters, outside their hull, and with a direction."""

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.spatial.distance import cdist

import triqr
from benchmarks import fields, kriging
from triqr.unseen.lattice import gathered
from triqr.unseen.variogram import Variogram, Vecchia

MAP = "z ~ qss(x, y)"
SMOOTHED = {"estimator": "smoothed"}


def places(points):
    return pd.DataFrame(points, columns=["x", "y"])


def waves(table):
    return np.sin(9 * table.x) * np.cos(9 * table.y)


@pytest.fixture(scope="module")
def tracks():
    r = np.random.default_rng(0)
    table, new = places(fields.sites("tracks", 500, r)), places(r.random((1000, 2)))
    return [t.assign(z=waves(t) + r.normal(0, 0.1, len(t))) for t in (table, new)]


@pytest.fixture(scope="module")
def fits(tracks):
    return triqr.rqss(MAP, tracks[0], tau=[0.1, 0.5, 0.9], **SMOOTHED)


@pytest.fixture(scope="module")
def law(tracks):
    return triqr.distribution(MAP, tracks[0])


@pytest.mark.slow
def test_intervals_and_bands_hold_between_tracks(tracks, fits, law):
    table, new = tracks
    for ends in fits.predict(new)[:, ::2], law.quantile(new, [0.1, 0.9]):
        assert 0.74 < new.z.between(*ends.T).mean() < 0.88
    for fit in fits[0.5], triqr.rqss(MAP, table):
        band = fit.predict(new, interval="pointwise", outside="extend")
        assert waves(new).between(band.lower, band.upper).mean() > 0.88
    band = fits[0.9].predict(new, interval="pointwise")
    assert (waves(new) + 0.128).between(band.lower, band.upper).mean() > 0.88


def test_every_view_of_a_widened_surface_agrees(tracks, fits):
    table, new, fit = *tracks, fits[0.9]
    found, surface = fit.predict(new), fit.surface
    assert fit.predict(table) == pytest.approx(fit.fitted, abs=1e-9)
    assert fit.effects(new).sum(axis=1).to_numpy() == pytest.approx(found)
    assert surface(new.x, new.y) == pytest.approx(found)
    assert surface(*surface.mesh.vertices.T) == pytest.approx(surface.values)
    line = places(np.column_stack([np.full(5000, 0.4), np.linspace(-0.2, 1.2, 5000)]))
    assert np.abs(np.diff(fit.predict(line))).max() < 0.02


@pytest.mark.parametrize("keeps_rows", [True, False])
def test_a_file_widens_without_fitting(tracks, fits, law, tmp_path, monkeypatch, keeps_rows):
    new = tracks[1][:50]
    fits.save(tmp_path / "fits", data=keeps_rows)
    law.save(tmp_path / "law", data=keeps_rows)
    monkeypatch.setattr("triqr.unseen.variogram.most_probable", None)
    assert triqr.load(tmp_path / "fits").predict(new) == pytest.approx(fits.predict(new))
    again = triqr.load(tmp_path / "law").sample(new, 3, seed=0)
    assert again == pytest.approx(law.sample(new, 3, seed=0))


def test_an_exact_fit_warns_far_outside_its_map(tracks):
    with pytest.warns(UserWarning, match="times the noise.*triqr.distribution"):
        triqr.rqss(MAP, tracks[0]).predict({"x": [1.5], "y": [0.5]})


@pytest.mark.parametrize("term", ["qss(x, y, by=g)", "qss(x, y, by=w) + qss(w)", "w + qss(x, y)"])
@pytest.mark.slow
def test_each_kind_of_surface_widens(tracks, term, r):
    table = tracks[0].assign(g=np.arange(500) % 2, w=r.normal(1, 0.2, 500))
    table["z"] *= table.w if "by=w" in term else 1
    fits = triqr.rqss(f"z ~ {term}", table, tau=[0.1, 0.9], **SMOOTHED)
    on, between = np.diff(fits.predict({"x": 0.5, "y": [0.5, 0.625], "g": 1, "w": 1.0}))[:, 0]
    assert between > 2 * on > 0


@pytest.mark.slow
def test_a_convex_surface_stays_convex(tracks, r):
    table = tracks[0].assign(z=lambda t: t.x**2 + 4 * t.y**2 + r.normal(0, 0.02, 500))
    fit = triqr.rqss("z ~ qss(x, y, shape='convex')", table, tau=0.9, **SMOOTHED)
    assert np.diff(fit.predict({"x": 0.5, "y": np.linspace(0.02, 0.98, 99)}), 2).min() > -1e-6


def test_the_likelihood_has_the_slopes_that_it_says(r):
    found = gathered(r.random((200, 2)), r.normal(size=200), 1 + r.random(200))
    likelihood = Vecchia(found.sites, found.values, 1e-12)
    point = r.normal(0, 0.5, len(likelihood.ranges) + 3)
    here = likelihood.innovations(point)
    for k, step in enumerate(1e-6 * np.eye(len(point))):
        errors, logs = np.subtract(likelihood.innovations(point + step)[:2], here[:2]) / 1e-6
        assert here.error_slopes[k] == pytest.approx(errors, abs=1e-3)
        assert here.log_variance_slopes[k] == pytest.approx(logs, abs=1e-3)


def test_kriging_and_waves_agree_with_the_covariance(r):
    variogram, new = Variogram(np.array([0.1, 0.4]), np.array([1.0, 2.0]), 0.3), r.random((4, 2))
    sites = gathered(r.random((12, 2)), np.zeros(12), np.ones(12)).sites
    level = 1e6  # A constant that is all but unknown.
    among = level - variogram(cdist(sites.points, sites.points)) + 0.3 * np.eye(12)
    across = level - variogram(cdist(sites.points, new))
    weights, variances = variogram.kriging(sites, np.tile(np.arange(12), (4, 1)), new)
    assert weights == pytest.approx(np.linalg.solve(among, across).T, abs=1e-4)
    simple = level - np.vecdot(np.linalg.solve(among, across), across, axis=0)
    assert variances == pytest.approx(simple, abs=1e-3)
    vectors, powers = variogram.waves(100_000, r)
    lags = np.array([0.003, 0.1, 1.0])
    assert powers @ (1 - np.cos(np.outer(vectors[:, 0], lags))) == pytest.approx(
        variogram(lags), rel=0.05
    )


def regional_shares(design, seeds):
    """How often 80% intervals hold a region's mean, and the share of it above zero."""
    held = []
    for seed in range(seeds):
        points, z, new, _, truth = fields.survey(design, seed % 2 == 0, seed, n=200)
        draws = triqr.distribution(MAP, places(points).assign(z=z)).sample(places(new), 300, seed=0)
        for region in (new > 0.5) @ [1, 2] == np.arange(4)[:, None]:
            values = np.column_stack([truth[region], draws[region]])
            held.append([np.mean(s[1:] < s[0]) for s in (values.mean(0), np.mean(values > 0, 0))])
    return np.mean(np.abs(np.array(held) - 0.5) < 0.4, axis=0)


def test_draws_in_a_gap_move_together(law):
    new = {"x": [0.5, 0.52, 0.5], "y": [0.125, 0.125, 0.875]}
    draws = law.sample(new, 4000, seed=0)
    _, near, far = np.corrcoef(draws)[0]
    assert near > 0.7 > 0.15 > abs(far)
    assert np.mean(draws < law.quantile(new, 0.9)[:, None], axis=1) == pytest.approx(0.9, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["uniform", "clusters", "tracks"])
def test_intervals_for_a_region_hold(design):
    assert regional_shares(design, 16) == pytest.approx(0.8, abs=0.13)


@pytest.mark.slow
@pytest.mark.parametrize("design", fields.DESIGNS)
def test_intervals_hold_on_each_design(design):
    shares = np.mean([kriging.shares_covered(design, k % 2 == 0, k) for k in range(8)], axis=0)
    assert shares[:2] == pytest.approx(0.81, abs=0.07)
    assert shares[2:].min() > 0.88


def test_anisotropy_is_found_and_pays():
    auto, plain, oracle, ratio = kriging.anisotropic_errors(6, 0)
    assert auto < 1.2 * oracle < 0.9 * plain
    assert 4 < ratio < 9


def test_anisotropy_is_found_beside_other_terms_and_reported(r):
    found = fields.survey("uniform", True, 1, 6, 400)
    table = places(found.points).assign(w=(w := r.random(400)), z=found.z + 9 * np.sin(6 * w))
    fit = triqr.rqss(MAP + " + qss(w)", table, **SMOOTHED)
    angle, ratio = fit.terms["qss(x, y)"].anisotropy
    assert angle == pytest.approx(fields.ANGLE, abs=8)
    assert f"ratio {ratio:.3g}, along the angle {angle:g}" in str(fit)


@pytest.mark.parametrize("slope", [0, 50])
def test_an_isotropic_field_or_a_slope_gets_none(slope):
    points, z, *_ = fields.survey("uniform", True, 0, n=300)
    fit = triqr.triogram(*points.T, z + slope * points[:, 0], lam=1, anisotropy="auto")
    assert fit.surface.anisotropy.ratio == 1


def test_a_given_anisotropy_is_a_fit_in_the_stretched_plane(r, tmp_path):
    x, y, z = r.random((3, 150))
    domain = shapely.box(0, 0, 1, 1)
    fit = triqr.triogram(x, y, z + x, lam=0.1, mesh="data", anisotropy=(90, 4), domain=domain)
    plain = triqr.triogram(
        2 * x, y / 2, z + x, lam=0.1, mesh="data", domain=shapely.box(0, 0, 2, 0.5)
    )
    assert fit.objective == pytest.approx(plain.objective, rel=1e-6)
    assert fit.surface.domain.equals(domain)
    assert fit.surface.level_set().area == pytest.approx(1)
    assert fit.surface(*fit.surface.mesh.vertices.T) == pytest.approx(fit.surface.values)
    fit.save(tmp_path / "fit")
    assert triqr.load(tmp_path / "fit").surface.anisotropy == (90, 4)
    tilted = triqr.triogram(x, y, 2 * x - y, lam=1, anisotropy=(30, 5))
    assert tilted.surface.gradients[0] == pytest.approx([2, -1], abs=1e-5)


@pytest.mark.parametrize("option", [True, "yes", 3, (0, 0), (np.nan, 2), (1, 2, 3), ("a", 2)])
def test_a_wrong_anisotropy_is_refused(option, r):
    with pytest.raises(ValueError, match="anisotropy must be"):
        triqr.triogram(*r.random((3, 30)), anisotropy=option)


@pytest.mark.slow
def test_a_turn_or_a_slight_stretch_hardly_moves_the_error():
    table = kriging.public_maps()["Maunga Whau"]
    points, z, errors = table[["u", "v"]].to_numpy() @ [1, 1j], table.y.to_numpy(), []
    for turn, stretch in (0, 1), (0.5, 1), (2, 1), (0, 1.1), (0.7, 1.1), (-0.7, 1.1):
        own = points * np.exp(1j * turn)
        own = np.column_stack([stretch * own.real, own.imag])
        fit = triqr.triogram(*own[:240].T, z[:240], **SMOOTHED)
        errors.append(np.abs(fit.predict(own[240:]) - z[240:]).mean())
    assert np.std(errors) < 0.04 * np.mean(errors)
