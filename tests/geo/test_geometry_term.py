"""qss(geometry), against plain coordinates that pyproj projected."""

import pickle
import subprocess
import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from numpy.testing import assert_allclose

import triqr

SURFACE = "qss(geometry, lam=1, mesh=40)"


def test_degrees_are_projected_and_the_summary_names_the_system(fit, sites):
    assert fit.surface.crs.to_epsg() == 32633
    assert list(fit.terms) == ["qss(geometry)"]
    assert_allclose(fit.surface.gradients - [0.001, -0.003], 0, atol=1e-8)
    assert "UTM zone 33N (EPSG:32633), projected from WGS 84 (EPSG:4326)" in str(fit)


BUILT = pyproj.crs.ProjectedCRS(pyproj.crs.coordinate_operation.UTMConversion(32))


@pytest.mark.parametrize("crs", [4326, 3857, 3035, BUILT])  # 3035 lists its northing first.
def test_new_data_in_any_system_and_after_saving(fit, sites, crs):
    fit.save("model")
    new = sites.to_crs(crs).rename_geometry("geom")
    for model in (fit, triqr.load("model"), pickle.loads(pickle.dumps(fit))):
        assert_allclose(model.predict(new), sites.z, atol=1e-5)
        assert_allclose(model.predict(new.geometry[:1]), sites.z[:1], atol=1e-5)
        assert_allclose(model.surface(sites.x, sites.y), sites.z, atol=1e-5)


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("qss({}, lam=1, mesh=30) + qss(w, lam=1) + g", {"tau": [0.4, 0.6]}),
        ("qss({}, lam=1, mesh=30, by=g)", {}),
        ("w + qss({}, lam=1, mesh=30, by=w)", {}),
        ("qss({}, mesh=30)", {"estimator": "smoothed"}),
        ("qss({}, lam=1, mesh=30)", {"through": 2}),
    ],
)
def test_it_is_the_surface_on_projected_coordinates(sites, terms, options):
    data = sites.assign(z=sites.z + sites.noise)
    data["x"], data["y"] = pyproj.Transformer.from_crs(4326, 32633).transform(
        data.geometry.y, data.geometry.x
    )
    options = options | ({"through": data[:2]} if "through" in options else {})
    triqr.rqss(f"z ~ {terms.format('geometry')}", data, **options).save("model")
    ours, plain = triqr.load("model"), triqr.rqss(f"z ~ {terms.format('x, y')}", data, **options)
    bands = [model.predict(data, interval="pointwise") for model in (ours, plain)]
    assert_allclose(*bands, atol=1e-5)


def test_missing_and_empty_geometries_are_left_out(sites):
    data = sites[["z", "w", "geometry"]].copy()
    data.loc[data.index[:2], "geometry"] = [None, shapely.Point()]
    fit = triqr.rqss(f"z ~ . + {SURFACE}", data)
    assert np.flatnonzero(~fit.used).tolist() == [0, 1]
    assert np.flatnonzero(np.isnan(fit.predict(data))).tolist() == [0, 1]
    assert fit.calibration(data).rows.iloc[0] == len(data) - 2


@pytest.mark.parametrize(
    ("west", "south", "size"), [(179.5, -17, 1), (170, -30, 20), (-10, 85, 4), (350, 40, 20)]
)
def test_distances_are_true_across_the_antimeridian_and_near_a_pole(west, south, size):
    lon, lat = (np.random.default_rng(0).random((60, 2)) * size + [west, south]).T
    points = gpd.points_from_xy((lon + 180) % 360 - 180, lat, crs=4326)
    box = shapely.box(west, south, west + size, south + size)
    halves = [box & shapely.box(-180, -90, 180, 90), box - shapely.box(-180, -90, 180, 90)]
    cut = gpd.GeoSeries([halves[0], shapely.affinity.translate(halves[1], -360)], crs=4326)
    data = gpd.GeoDataFrame({"z": lat}, geometry=points)
    fit = triqr.rqss("z ~ qss(geometry, lam=1, domain=cut)", data, context={"cut": cut})
    area = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(box.segmentize(0.01))[0]
    assert fit.surface.domain.geom_type == "Polygon"
    assert fit.surface.domain.area == pytest.approx(area, rel=0.003)


@pytest.mark.parametrize("form", ["frame", "a.shp", "a.gpkg", "a.geojson", "lines", "shapely"])
def test_domains_in_every_form(sites, land, form):
    domain = {
        "frame": land.to_crs(3857).to_frame(),
        "lines": land.boundary,
        "shapely": land.to_crs(4326)[0],
    }.get(form, form)
    if isinstance(domain, str):
        land.to_crs(3035).to_file(form)
    fit = triqr.rqss("z ~ qss(geometry, lam=1, mesh=30, domain=d)", sites, context={"d": domain})
    # Only the corners were converted, so the edges bow by a metre or two.
    assert fit.surface.domain.hausdorff_distance(land[0]) < 3


def test_bad_geometry_is_explained(fit, sites, land):
    swapped = gpd.points_from_xy(sites.geometry.y, sites.geometry.x + 100, crs=4326)
    world = gpd.points_from_xy(np.linspace(-170, 170, len(sites)), sites.w, crs=4326)
    for data, message in [
        (sites.set_crs(None, allow_override=True), "no coordinate system"),
        (sites.set_geometry(sites.to_crs(32633).buffer(1)), "row 0 is a Polygon"),
        (sites.set_geometry(swapped), "x is the longitude"),
        (sites.set_geometry(world), "too far for a local projection"),
    ]:
        with pytest.raises(ValueError, match=message):
            triqr.rqss(f"z ~ {SURFACE}", data)
    with pytest.raises(ValueError, match=r"only as qss\(geometry\)"):
        triqr.rqss("z ~ qss(geometry.centroid)", sites)
    with pytest.raises(ValueError, match="domain has no coordinate system"):
        triqr.rqss("z ~ qss(geometry, domain=d)", sites, context={"d": gpd.GeoSeries([land[0]])})
    for plain in ({"x": [15], "y": [45]}, pd.DataFrame({"geometry.x": [15], "geometry.y": [45]})):
        with pytest.raises(ValueError, match="model has a coordinate system"):
            fit.predict(plain)
    with pytest.raises(ValueError, match="look like degrees"):
        fit.surface(15.05, 45.2)


@pytest.mark.slow
def test_a_plain_install_works_and_says_what_to_install(fit):
    fit.save("model")
    script = """
import sys
sys.modules.update(dict.fromkeys(["geopandas", "pyogrio", "pyproj", "rasterio"]))
import triqr.cli
assert "UTM zone 33N" in str(triqr.load("model"))
assert triqr.cli.main("predict model --grid -o grid.csv".split()) == 0
assert triqr.cli.main("predict model -o map.tif --resolution 100".split()) == 2
assert triqr.cli.main(["fit", "sites.gpkg", "z ~ qss(geometry)"]) == 2
"""
    prelude = f"import sys; sys.path.insert(0, {triqr.__path__[0] + '/..'!r})"
    done = subprocess.run([sys.executable, "-c", prelude + script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count('pip install "triqr[geo]"') == 2


def test_extra_vertices_are_transformed(sites):
    formula = "z ~ qss(geometry, lam=1, mesh='data', extra_vertices=more)"
    more = gpd.points_from_xy([511_000], [5_003_000], crs=32633)
    fit = triqr.rqss(formula, sites, context={"more": more.to_crs(4326)})
    assert fit.surface.mesh.vertices[:, 0].max() == pytest.approx(511_000, abs=0.001)
    with pytest.raises(ValueError, match="extra_vertices must be points"):
        triqr.rqss(formula, sites, context={"more": [[15.1, 45.2]]})
