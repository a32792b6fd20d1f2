"""Read and write layers of features.

GDAL goes by a file's content, and some of its formats point to other files or to servers. So it
only gets local files that begin as a shapefile or a GeoPackage does.
"""

import json
import os
from pathlib import Path
from typing import Any

from triqr._core.atomic import atomic_path
from triqr.geo import systems
from triqr.geo.extra import library

READ = (".shp", ".gpkg", ".geojson", ".json")
WRITTEN = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".json": "GeoJSON"}
_SIGNATURES = {".shp": b"\x00\x00\x27\x0a", ".gpkg": b"SQLite format 3\x00"}
_PIECES = 1000
"""Edges are cut to this share of a shape's extent before it is transformed. They then stray from
their true course by less than the millionth within which points count as on a boundary."""


def is_binary(path: str | os.PathLike[str]) -> bool:
    """Whether the name is that of a shapefile or a GeoPackage."""
    return Path(path).suffix.lower() in _SIGNATURES


def read_json(path: str | os.PathLike[str]) -> dict[str, Any]:
    """A GeoJSON file as a mapping, which needs no extra."""
    try:
        return dict(json.loads(Path(path).read_bytes()))
    except (ValueError, TypeError, RecursionError):
        raise ValueError(
            f"{path} is not GeoJSON. Export it as GeoJSON, a shapefile (.shp) or a GeoPackage."
        ) from None


def read_layer(
    path: str | os.PathLike[str], kinds: tuple[str, ...], layer: str | None, remedy: str
) -> Any:
    """A GeoDataFrame of the named layer, or of the only one whose geometry is of the `kinds`."""
    geopandas, pyogrio = library("geopandas"), library("pyogrio")
    if not is_binary(path):
        return _from_json(path)
    local = Path(path).absolute()
    damaged = f"{path} is damaged, or not what its name says. Export it again, with all its files."
    with open(path, "rb") as file:
        if not file.read(16).startswith(_SIGNATURES[local.suffix.lower()]):
            raise ValueError(damaged)
    if "!" in str(local):  # pyogrio would open what follows it instead.
        raise ValueError(f"GDAL cannot open {local}, since the path holds a '!'. Rename it.")
    try:
        layers = {name: kind for name, kind in pyogrio.list_layers(local) if kind}
        fitting = [name for name, kind in layers.items() if any(k in kind for k in kinds)]
        names = [name for name in layers if name == layer] if layer else fitting or list(layers)
        if len(names) != 1:
            raise ValueError(f"{path} has the layers {list(layers)}. {remedy}")
        return geopandas.read_file(local, layer=names[0], engine="pyogrio")
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise ValueError(damaged) from error


def _from_json(path: str | os.PathLike[str]) -> Any:
    """GDAL would follow a link to a coordinate system, so it does not read these."""
    import shapely

    geopandas, document = library("geopandas"), read_json(path)
    try:
        crs = document["crs"]["properties"]["name"] if document.get("crs") else systems.DEGREES
        lone = document if document["type"] == "Feature" else {"geometry": document}
        features = [{"properties": {}} | one for one in document.get("features", [lone])]
        frame = geopandas.GeoDataFrame.from_features(features)
        return frame.set_geometry("geometry").set_crs(systems.as_crs(crs))
    except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError) as e:
        raise ValueError(
            f"{path} is not GeoJSON with features and a known coordinate system. Export it again."
        ) from e


def densified(shape: Any) -> Any:
    """A shape with edges so short that they stay straight in another system."""
    import shapely

    left, bottom, right, top = shape.bounds
    extent = max(right - left, top - bottom)
    return shapely.segmentize(shape, extent / _PIECES) if extent > 0 else shape


def write_regions(
    path: str | os.PathLike[str], regions: list[Any], fields: dict[str, Any], crs: Any
) -> None:
    """Write a feature per MultiPolygon. GeoJSON is in longitude and latitude, as it must be."""
    import shapely

    geopandas, driver = library("geopandas"), WRITTEN.get(Path(path).suffix.lower())
    if driver is None:
        raise ValueError(f"Cannot tell which format {path} is. End it in .gpkg or .geojson.")
    options = {}
    if driver == "GeoJSON":
        # GDAL then transforms the shapes, and cuts them at the antimeridian.
        regions, options = list(map(densified, regions)), {"RFC7946": "YES"}
    shapes = [None if shapely.is_empty(region) else region for region in regions]
    frame = geopandas.GeoDataFrame(fields, geometry=shapes, crs=crs)
    with atomic_path(path) as temporary:
        frame.to_file(temporary, driver, engine="pyogrio", geometry_type="MultiPolygon", **options)
