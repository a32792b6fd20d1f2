"""Read and write layers of features.

GDAL goes by a file's content, and some of its formats point to other files or to servers. So it
only gets local files that begin as a shapefile or a GeoPackage does.
"""

import io
import json
import os
import re
from pathlib import Path
from typing import Any

from triqr.geo import paths, shapes, systems
from triqr.geo.extra import library

READ = (".shp", ".gpkg", ".geojson", ".json")
"""The suffixes of the layers that can be read."""
WRITTEN = (".gpkg", ".geojson", ".json")
"""The suffixes of the layers that can be written."""
_SIGNATURES = {".shp": b"\x00\x00\x27\x0a", ".gpkg": b"SQLite format 3\x00"}
"""The bytes with which each binary format begins."""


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
    suffix = Path(path).suffix.lower()
    damaged = f"{path} is damaged, or not what its name says. Export it again, with all its files."
    with open(path, "rb") as file:
        if not file.read(16).startswith(_SIGNATURES[suffix]):
            raise ValueError(damaged)
    try:
        with paths.for_reading(path) as local:
            kind_of = {name: kind for name, kind in pyogrio.list_layers(local) if kind}
            # A shapefile's one layer has the name of the file.
            in_gdal = {Path(path).stem if suffix == ".shp" else name: name for name in kind_of}
            fitting = [name for name in in_gdal if any(k in kind_of[in_gdal[name]] for k in kinds)]
            names = (
                [name for name in in_gdal if name == layer] if layer else fitting or list(in_gdal)
            )
            if len(names) != 1:
                raise ValueError(f"{path} has the layers {list(in_gdal)}. {remedy}")
            frame = geopandas.read_file(local, layer=in_gdal[names[0]], engine="pyogrio")
            fields = pyogrio.read_info(local, layer=in_gdal[names[0]])
        # A field of whole numbers arrives as floats if it has a null.
        types = zip(fields["fields"], fields["dtypes"], strict=True)
        return frame.astype({name: "Int64" for name, kind in types if kind.startswith("int")})
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise ValueError(damaged) from error


def from_arrow(cells: Any, description: bytes, path: str) -> Any:
    """A GeoDataFrame from the columns of a GeoParquet file, and its description of them."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    geopandas, file = library("geopandas"), io.BytesIO()
    stored = pa.Table.from_pandas(cells, preserve_index=False)
    pq.write_table(stored.replace_schema_metadata({b"geo": description}), file, compression=None)
    try:
        frame = geopandas.read_parquet(file)
        return frame if "geometry" in frame else frame.rename_geometry("geometry")
    except Exception as error:  # It passes on what json, pyproj and shapely raise.
        raise ValueError(f"The geometry in {path} is damaged. Export it again.") from error


def _from_json(path: str | os.PathLike[str]) -> Any:
    """Read GeoJSON without GDAL, which would follow a link to a coordinate system."""
    import shapely

    geopandas, document = library("geopandas"), read_json(path)
    try:
        crs = document["crs"]["properties"]["name"] if document.get("crs") else systems.DEGREES
        lone = document if document["type"] == "Feature" else {"geometry": document}
        features = [{"properties": {}} | feature for feature in document.get("features", [lone])]
        frame = geopandas.GeoDataFrame.from_features(features)
        return frame.set_geometry("geometry").set_crs(systems.as_crs(crs))
    except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError) as e:
        raise ValueError(
            f"{path} is not GeoJSON with features and a known coordinate system. Export it again."
        ) from e


def write_regions(
    path: str | os.PathLike[str], regions: list[Any], fields: dict[str, Any], own: Any, crs: Any
) -> None:
    """Write a feature per MultiPolygon, converted from the system `own` to `crs`.

    GeoJSON is always written in degrees, whatever `crs` is.
    """
    geopandas, suffix = library("geopandas"), Path(path).suffix.lower()
    if suffix not in WRITTEN:
        raise ValueError(f"Cannot tell which format {path} is. End it in .gpkg or .geojson.")
    crs = systems.as_crs(crs if suffix == ".gpkg" else systems.DEGREES)
    if suffix != ".gpkg" or crs != systems.as_crs(own):
        regions = [shapes.reprojected(region, own, crs) for region in regions]
    geometry = [None if region.is_empty else region for region in regions]
    frame = geopandas.GeoDataFrame(fields, geometry=geometry, crs=crs)
    with paths.for_writing(path) as local:
        if suffix == ".gpkg":
            # A layer's name begins with a letter or digit, and not as the database's own tables do.
            name = re.sub(r"(?i)^(?![^\W_])|^(?=gpkg|sqlite_)", "layer_", Path(path).stem)
            # Unlike geopandas, this passes on a system that only WKT2 can spell: a rotated pole.
            library("pyogrio.raw").write(
                str(local),
                frame.geometry.to_wkb().to_numpy(),
                [frame[field].to_numpy() for field in fields],
                list(fields),
                layer=name,
                driver="GPKG",
                geometry_type="MultiPolygon",
                crs=crs.to_wkt(),
            )
        else:
            local.write_text(frame.to_json(drop_id=True), "utf-8")
