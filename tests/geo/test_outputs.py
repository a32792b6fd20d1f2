"""Rasters and level sets, read back and compared with a known plane."""

import json
import shlex
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose

import triqr
from triqr.cli import main


def read(path):
    """The bands, and each pixel's centre in UTM according to rasterio."""
    with rasterio.open(path) as raster:
        x, y = raster.xy(*np.indices(raster.shape).reshape(2, -1))
        to_utm = pyproj.Transformer.from_crs(raster.crs.to_wkt(), 32633, always_xy=True)
        return raster.read(masked=True).reshape(raster.count, -1), *to_utm.transform(x, y)


def run(line):
    return main(shlex.split(line))


@pytest.mark.parametrize(
    "options",
    [
        {"resolution": 250},
        {"resolution": 0.003, "crs": 4326},
        {"resolution": 10, "bounds": (499_000, 5_001_500, 506_000, 5_001_600)},  # Two blocks.
    ],
)
def test_pixels_hold_the_plane_and_nothing_outside_the_domain(fit, plane, land, options):
    fit.to_raster("map.tif", **options)
    (values,), x, y = read("map.tif")
    inside = shapely.contains_xy(land[0], x, y)
    assert np.array_equal(~values.mask, inside) and not inside.all()
    assert_allclose(values[inside], plane(x, y)[inside], atol=1e-5)
    assert [path.name for path in Path().iterdir()] == ["map.tif"]


def test_a_band_per_tau_and_bound_for_plain_coordinates(sites):
    fits = triqr.triogram(sites.x, sites.y, sites.z + sites.noise, tau=[0.6, 0.4], lam=5, mesh=30)
    fits.to_raster("map.tif", resolution=500, interval="pointwise", crs=32633, outside="extend")
    values, x, y = read("map.tif")
    assert_allclose(values.T, fits.predict((x, y), interval="pointwise"), atol=1e-5)
    with rasterio.open("map.tif") as raster:
        assert raster.descriptions[2:4] == ("upper_0.6", "fit_0.4")


@pytest.fixture(scope="module")
def additive(sites):
    data = sites.assign(z=sites.z + 2 * sites.w + 5 * (sites.g == "b"))
    return triqr.rqss("z ~ qss(geometry, lam=1, mesh=30) + w + g", data)


def test_covariates_from_a_raster_in_another_system(additive, plane):
    cells = np.arange(100, dtype="int16").reshape(10, 10)
    transform = rasterio.Affine(0.01, 0, 15.001, 0, -0.01, 45.24)
    profile = {"crs": 4326, "transform": transform, "nodata": 55, "dtype": "int16"}
    with rasterio.open("w.tif", "w", "GTiff", 10, 10, 1, **profile) as out:
        out.write(cells, 1)
        out.scales = [0.5]
    additive.to_raster("map.tif", resolution=200, covariates={"w": "w.tif", "g": "b"})
    (values,), x, y = read("map.tif")
    lat, lon = pyproj.Transformer.from_crs(32633, 4326).transform(x, y)
    cell, has = (45.24 - lat) // 0.01 * 10 + (lon - 15.001) // 0.01, ~values.mask
    assert has.mean() > 0.5 and not has[(cell == 55) | (lon > 15.101)].any()
    assert_allclose(values[has], (plane(x, y) + cell + 5)[has], atol=1e-4)
    with pytest.raises(ValueError, match="would overwrite"):
        additive.to_raster("w.tif", resolution=200, covariates={"w": "w.tif", "g": "b"})


def test_covariates_from_a_table_of_places(additive, plane):
    x, y = np.mgrid[500_500:505_000:1000, 5_000_500:5_006_000:1000].reshape(2, -1)
    columns = {"w": x // 1000 - 500, "g": np.where(y > 5_003_000, "b", "a")}
    table = gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(x, y), crs=32633).to_crs(3857)
    additive.to_raster("map.tif", resolution=500, covariates=table)
    (values,), x, y = read("map.tif")
    near = ~values.mask & (x < 505_000)
    expected = plane(x, y) + 2 * (x // 1000 - 500) + 5 * (y > 5_003_000)
    assert near.sum() > 90 and values.mask[x > 505_500].all()
    assert_allclose(values[near], expected[near], atol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": None}, "needs w, g"),
        ({"covariates": {"w": 1, "g": "c"}}, "'c'"),
        ({"covariates": {"w": [1, 2], "g": "a"}}, "no places"),
        ({"covariates": {"w": "other.tif", "g": "a"}}, "not a GeoTIFF"),
        ({"resolution": 0.001}, "map's units"),
        ({"resolution": -1}, "above zero"),
        ({"bounds": (15, 45, 16, 46), "resolution": 0.1}, "No pixel"),
        ({"crs": "nowhere"}, "no coordinate system"),
    ],
)
def test_a_failure_leaves_the_old_map(additive, options, message):
    Path("map.tif").write_text("old")
    Path("other.tif").write_text("<VRTDataset/>")
    with pytest.raises(ValueError, match=message):
        additive.to_raster(
            "map.tif", **{"resolution": 500, "covariates": {"w": 1, "g": "a"}} | options
        )
    assert Path("map.tif").read_text() == "old" and len(list(Path().iterdir())) == 2


@pytest.mark.parametrize(("path", "epsg"), [("a.gpkg", 32633), ("a.geojson", 4326)])
def test_level_sets(fit, path, epsg):
    fit.surface.save_level_set(path, above=[4, 7, 99])
    found = gpd.read_file(path)
    assert found.crs.to_epsg() == epsg and found.above.tolist() == [4, 7, 99]
    # Triangles in the south-east corner, of 6 by 2 and 3 by 1 km.
    assert_allclose(found.to_crs(32633).area, [6e6, 1.5e6, np.nan], rtol=1e-4)


def test_maps_across_the_antimeridian():
    lon, lat = (np.random.default_rng(0).random((80, 2)) * 10 + [175, -20]).T
    data = gpd.GeoDataFrame({"z": lon}, geometry=gpd.points_from_xy(lon, lat), crs=4326)
    fit = triqr.rqss("z ~ qss(geometry, lam=0.001, mesh='data')", data)
    fit.to_raster("map.tif", resolution=0.5, crs=4326)
    with rasterio.open("map.tif") as raster:
        assert (raster.bounds.left, raster.bounds.right) == (175, 185)
        assert next(raster.sample([(182.25, -15.25)]))[0] == pytest.approx(182.25, abs=0.01)
    fit.surface.save_level_set("a.geojson", above=178)
    assert gpd.read_file("a.geojson").explode().bounds.eval("maxx - minx").max() < 5


@pytest.mark.parametrize("layer", ["sites.gpkg", "sites.shp", "sites.geojson"])
def test_from_a_layer_to_maps_on_the_command_line(sites, land, plane, layer):
    sites.to_file(layer)
    land.to_file("land.shp")
    formula = "'z ~ qss(geometry, lam=1, mesh=30)'"
    assert run(f"fit {layer} {formula} --domain land.shp --save model --fitted fitted.csv") == 0
    assert run(f"predict model {layer} -o predicted.csv") == 0
    table = pd.read_csv("predicted.csv")
    assert_allclose(table.fit, sites.z, atol=1e-5)
    written = shapely.from_wkt(list(table.geometry))
    assert shapely.equals_exact(written, list(sites.geometry), 1e-12).all()
    assert run("predict model -o map.tif --resolution 500") == 0
    (values,), x, y = read("map.tif")
    assert values.count() == 4 * 58
    assert_allclose(values.compressed(), plane(x, y)[~values.mask], atol=1e-5)
    assert run("predict model -o high.gpkg --above 4") == 0
    assert gpd.read_file("high.gpkg").area[0] == pytest.approx(6e6)


def test_an_outline_and_covariates_on_the_command_line(sites, land, plane):
    sites.assign(z=sites.z + sites.w).to_csv("sites.csv", index=False)
    pd.DataFrame(land[0].exterior.coords, columns=["x", "y"]).to_csv("edge.csv", index=False)
    assert run("fit sites.csv 'z ~ qss(x, y, lam=1) + w' --domain edge.csv --save model") == 0
    Path("w.csv").write_text("w\n3\n")
    for given in ("w.csv", "--covariate w=3"):
        assert run(f"predict model {given} -o map.tif --resolution 500 --crs EPSG:32633") == 0
        (values,), x, y = read("map.tif")
        assert_allclose(values.filled(np.nan), plane(x, y) + 3, atol=1e-5)


def test_mistakes_on_the_command_line(fit, sites, capsys):
    fit.save("model")
    sites.to_csv("sites.csv")
    for name in ("old", "new"):
        sites.to_file("two.gpkg", layer=name)
    Path("fake.gpkg").write_text("<OGRVRTDataSource/>")
    link = {"type": "link", "properties": {"href": "system.wkt"}}
    Path("link.json").write_text(json.dumps(sites.__geo_interface__ | {"crs": link}))
    for line, message in [
        ("predict model sites.csv", "must be a layer of points"),
        ("predict model two.gpkg", "--layer"),
        ("predict model fake.gpkg", "not what its name says"),
        ("predict model link.json", "known coordinate system"),
        ("predict model -o map.tif", "needs --resolution"),
        ("predict model two.gpkg --resolution 5", "does not go with"),
    ]:
        assert run(line) == 2
        assert message in capsys.readouterr().err
    assert run("predict model two.gpkg --layer new") == 0
