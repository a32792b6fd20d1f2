"""Maps at any place, in any system, under any name."""

import os

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely

import triqr
from triqr.cli import main
from triqr.geo import layers, rasters, shapes

SYSTEMS = [4326, 6933, 3832, "ESRI:54030", "+proj=moll +lon_0=10", 4807]
PLACES = [(0, -90), (40, 87), (180, 60), (-178, -20), (-30, 10), (-170, -81), (12, 48)]


def around(lon, lat, radius, r, n=60):
    """Points within `radius` metres, with z their distance as a share of it."""
    z = np.sqrt(r.random(n))
    start = np.full(n, lon), np.full(n, lat)
    x, y, _ = pyproj.Geod(ellps="WGS84").fwd(*start, r.uniform(0, 360, n), radius * z)
    return gpd.GeoDataFrame({"z": z}, geometry=gpd.points_from_xy(x, y), crs=4326)


@pytest.mark.parametrize("seed", range(len(PLACES)))
@pytest.mark.slow
def test_what_is_written_is_valid_and_holds_its_points(seed):
    r = np.random.default_rng(seed)
    data = around(*PLACES[seed], r.uniform(5e5, 2e6), r)
    fit = triqr.rqss("z ~ qss(geometry, lam=0.0001, mesh='data')", data)
    corners = shapely.multipoints(fit.surface.mesh.vertices).convex_hull.exterior
    clear = data.to_crs(fit.surface.crs).distance(corners) > 100
    limits = [(-1, 0.6), (0.3, 0.8)]  # A disc, and a ring.
    for name, crs in [
        ("a.geojson", None),
        *(("a.gpkg", crs) for crs in [3857, *SYSTEMS[seed % 3 :: 3]]),
    ]:
        above, below = np.transpose(limits)
        fit.surface.save_level_set(name, above=above, below=below, crs=crs)
        written = gpd.read_file(name)
        assert written.is_valid.all(), crs
        for region, (low, high) in zip(written.geometry, limits, strict=True):
            sure = clear & (abs(data.z - low) > 0.01) & (abs(data.z - high) > 0.01)
            held = data.to_crs(written.crs).intersects(region)
            assert held[sure].tolist() == data.z.between(low, high)[sure].tolist(), crs
    for crs, size in ((4326, 1), (3857, 4e5)):
        fit.to_raster("a.tif", resolution=size, crs=crs)
        with rasterio.open("a.tif") as raster:
            x, y = data.to_crs(crs).get_coordinates().to_numpy().T
            left, bottom, right, top = raster.bounds
        x = left + (x - left) % 360 if crs == 4326 else x
        assert np.all((x <= right) & (x >= left) & (y >= bottom) & (y <= top))


def test_a_cap_keeps_its_area():
    disc = shapely.Point(3e5, 1e5).buffer(1e6)
    on_equal_areas = shapes.reprojected(disc, "+proj=laea +lat_0=-90", 6933)
    assert on_equal_areas.area == pytest.approx(disc.area, rel=1e-4)


@pytest.mark.parametrize("name", ["new!sites", "a!b/c", "a;b", "zip:/x", "a?b#c", "é [1] %20"])
def test_no_character_of_a_path_means_anything(fit, sites, land, name):
    os.makedirs(os.path.dirname(name) or ".", exist_ok=True)
    sites.to_file("sites.geojson")
    land.to_file("plain.shp")
    for suffix in (".shp", ".shx", ".dbf", ".prj"):
        os.rename(f"plain{suffix}", f"{name}{suffix}")
    for suffix in (".geojson", ".gpkg"):
        fit.surface.save_level_set(name + suffix, above=-100)
    for suffix in (".geojson", ".gpkg", ".shp"):
        read = layers.read_layer(name + suffix, ("Polygon",), None, "")
        assert read.to_crs(land.crs).area.item() == pytest.approx(land.area.item(), rel=1e-4)
    assert len(gpd.read_file("sites.geojson")) == len(sites)
    fit.to_raster(f"{name}.tif", resolution=500)
    with rasters.sampler(f"{name}.tif", land.crs) as pixels:
        assert pixels(np.array([[505_250.0, 5_003_250]])) == pytest.approx(5.25 - 9.75, abs=1e-3)


def test_a_raster_of_classes_feeds_levels_that_are_text(sites):
    data = sites.assign(soil=np.where(sites.x < 505_000, "1", "02"))
    data["z"] = 10.0 * (data.soil == "02")
    fit = triqr.rqss("z ~ soil + qss(geometry, lam=100, mesh=9)", data)
    grid = rasters.PixelGrid(500_000, 5_006_000, 1000, 10, 6)
    crs = fit.terms["qss(geometry)"].crs
    rasters.write_raster("soil.tif", grid, crs, ["soil"], lambda xy: 1 + (xy[:, :1] > 505_000))
    fit.to_raster("map.tif", resolution=1000, covariates={"soil": "soil.tif"})
    with rasterio.open("map.tif") as raster:
        found = np.ravel(list(raster.sample([(503_500, 5_003_500), (507_500, 5_003_500)])))
    assert found == pytest.approx([0, 10], abs=1e-4)


@pytest.mark.parametrize("name", ["sites.parquet", "sites.feather"])
def test_geoparquet_on_the_command_line(sites, land, name):
    frame = sites[["z", "geometry"]].rename_geometry("geom")
    getattr(frame, f"to_{name.split('.')[1]}")(name)
    land.to_frame("geometry").to_parquet("land.parquet")
    formula = "z ~ qss(geometry, lam=1, mesh=20)"
    assert main(["fit", name, formula, "--domain", "land.parquet", "--save", "m.triqr"]) == 0
    assert main(["predict", "m.triqr", name, "--output", "out.csv"]) == 0
    assert pd.read_csv("out.csv").fit.to_numpy() == pytest.approx(sites.z, abs=1e-4)
    assert triqr.load("m.triqr").surface.crs == land.crs
