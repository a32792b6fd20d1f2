"""Columns of point geometries, as coordinates."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from triqr._core.arrays import Floats
from triqr.geo import systems


def is_geometry(column: Any) -> bool:
    """Whether a column is one of geopandas."""
    return getattr(getattr(column, "dtype", None), "name", None) == "geometry"


def geometry_columns(data: Any) -> list[str]:
    """The names of a table's columns of geometries."""
    if isinstance(data, Mapping):
        return [str(name) for name in data if is_geometry(data[name])]
    dtypes = getattr(data, "dtypes", None)
    pairs = dtypes.items() if hasattr(dtypes, "items") else ()  # type: ignore[union-attr]
    return [str(name) for name, dtype in pairs if getattr(dtype, "name", None) == "geometry"]


def own_coordinates(label: str, column: Any) -> tuple[Floats, Any]:
    """Shape (n, 2), NaN for a missing or empty geometry, and the column's coordinate system."""
    if not is_geometry(column):
        raise ValueError(
            f"The model has a coordinate system, so {label} must be points that have one too. "
            "Make them with geopandas.points_from_xy(x, y, crs=...)."
        )
    import shapely

    array = getattr(column, "array", column)
    if array.crs is None:
        raise ValueError(
            f"{label} has no coordinate system. Name it with set_crs(), 4326 for longitude and "
            "latitude, or supply a shapefile's .prj. For plain coordinates, fit qss(x, y)."
        )
    shapes = np.asarray(array)
    present = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    single = np.isin(shapely.get_type_id(shapes), [0, 4])  # Point, and MultiPoint.
    if (wrong := present & ~(single & (shapely.get_num_coordinates(shapes) == 1))).any():
        raise ValueError(
            f"{label} must hold points, but row {wrong.argmax()} is a "
            f"{shapes[wrong.argmax()].geom_type}. Reduce each to a point first, for example with "
            "data.set_geometry(data.representative_point())."
        )
    points = np.full((len(shapes), 2), np.nan)
    points[present] = shapely.get_coordinates(shapes[present])
    return points, array.crs


def coordinates(label: str, column: Any, system: systems.System) -> Floats:
    """A column of points in a fit's system, shape (n, 2)."""
    return systems.moved(label, *own_coordinates(label, column), system.wkt)


def system_for(label: str, column: Any) -> systems.System:
    """The system to fit a column of points in."""
    points, crs = own_coordinates(label, column)
    if not len(points := points[~np.isnan(points).any(axis=1)]):
        raise ValueError(f"Every geometry in {label} is missing or empty. Check its export.")
    return systems.choose(label, points, crs)
