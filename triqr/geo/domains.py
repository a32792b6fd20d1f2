"""Boundaries from GeoDataFrames and files, in a fit's coordinates."""

import os
from typing import Any

import numpy as np

from triqr._core.arrays import Floats
from triqr.geo import layers, shapes, systems
from triqr.geometry.domain import as_polygon


def in_plane(domain: Any, system: systems.System | None, points: Floats) -> Any:
    """What the user gave as ``domain=``, in the system of the `points` of shape (n, 2).

    A shape that cannot have a system of its own is taken to be in that of the user's data.
    """
    if domain is None or (isinstance(domain, str) and domain == "concave"):
        return domain
    if isinstance(domain, str | os.PathLike):
        domain = _read(domain, system)
    if system is None:
        return domain
    if (source := getattr(domain, "crs", system.source)) is None:
        raise ValueError(
            "the domain has no coordinate system, and the points have one. Name it with "
            "set_crs(), or supply the shapefile's .prj."
        )
    source = systems.as_crs(source)
    region = as_polygon(domain)
    if source == system.crs:
        return region
    import shapely

    if source.is_geographic:
        middle = systems.transformed(points.mean(axis=0, keepdims=True), system.wkt, source)
        region = _around(region, middle[0, 0], systems.turn(source))
    region = shapely.transform(
        shapes.densified(region), lambda xy: systems.moved("the domain", xy, source, system.wkt)
    )
    # Round a pole, two edges of a polygon in degrees come to lie on each other.
    return shapely.make_valid(region, method="structure", keep_collapsed=False)


def _read(path: str | os.PathLike[str], system: systems.System | None) -> Any:
    if not os.path.exists(path):
        raise ValueError(
            "the domain must be a polygon, a GeoDataFrame, a file or 'concave', and there is no "
            f"file {os.fspath(path)!r}."
        )
    if system is None and not layers.is_binary(path):
        return layers.read_json(path)
    remedy = "Export the boundary alone, or pass geopandas.read_file(path, layer=...)."
    return layers.read_layer(path, ("Polygon",), None, remedy)


def _around(region: Any, longitude: float, turn: float) -> Any:
    """Bring each part within half a turn of `longitude`, to heal a cut at the antimeridian."""
    import shapely.affinity

    parts = shapely.get_parts(region)
    shifts = [turn * np.round((longitude - part.centroid.x) / turn) for part in parts]
    return shapely.union_all(list(map(shapely.affinity.translate, parts, shifts)))
