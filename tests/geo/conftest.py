import geopandas as gpd
import numpy as np
import pytest
import shapely

import triqr


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def plane():
    """A known function of easting and northing in UTM zone 33N."""
    return lambda x, y: (x - 500_000) / 1000 - 3 * (y - 5_000_000) / 1000


@pytest.fixture(scope="session")
def land():
    """10 by 6 km, with a lake off its centre."""
    lake = shapely.box(501_000, 5_001_000, 503_000, 5_002_000)
    return gpd.GeoSeries([shapely.box(500_000, 5_000_000, 510_000, 5_006_000) - lake], crs=32633)


@pytest.fixture(scope="session")
def sites(plane, land):
    """Points on the land in longitude and latitude, where z is the plane."""
    rng = np.random.default_rng(0)
    x, y = rng.uniform([500_000, 5_000_000], [510_000, 5_006_000], (200, 2)).T
    columns = {"z": plane(x, y), "w": rng.random(200), "g": rng.choice(["a", "b"], 200)}
    columns |= {"x": x, "y": y, "noise": rng.normal(size=200)}
    frame = gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(x, y), crs=32633)
    return frame[frame.within(land[0])].to_crs(4326)


@pytest.fixture(scope="session")
def fit(sites, land):
    formula = "z ~ qss(geometry, lam=1, mesh=40, domain=land)"
    return triqr.rqss(formula, sites, context={"land": land})
