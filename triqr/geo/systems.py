"""Choose the plane that a map is fitted in, and move coordinates between systems."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from triqr._core.arrays import Floats
from triqr.geo.extra import library

DEGREES = "EPSG:4326"
_UTM_REACH = 4.5
"""UTM is used if all points lie within this many degrees of one zone's central meridian.

Its scale errs by under 0.3% that far out.
"""
_UTM_LATITUDES = (-80, 84)
"""The range of latitudes in which UTM is defined."""
_MOST_ARC = 60
"""No local projection is chosen for points that lie more degrees than this from their centre.

That far out, an equal-area map stretches one direction a third more than the other.
"""


class System(NamedTuple):
    """A fit's coordinate system, as text, so that a model opens without the extra."""

    wkt: str
    source: str
    """The WKT of the data's own system."""
    description: str

    @property
    def crs(self) -> Any:
        """The system as a ``pyproj.CRS``."""
        return as_crs(self.wkt)


def as_crs(value: Any) -> Any:
    """Anything that names a coordinate system, as a two-dimensional ``pyproj.CRS``."""
    pyproj = library("pyproj")
    try:
        return pyproj.CRS(value).to_2d()
    except pyproj.exceptions.CRSError:
        raise ValueError(
            f"{str(value)[:60]!r} is no coordinate system. Give a code such as 'EPSG:32633'."
        ) from None


def choose(label: str, points: Floats, crs: Any) -> System:
    """The system of points of shape (n, 2) if it is planar, and otherwise a local projection."""
    crs = as_crs(crs)
    if crs.is_geocentric:
        raise ValueError(f"{label} is in geocentric coordinates. Convert it with to_crs(4326).")
    if not crs.is_geographic:
        return System(crs.to_wkt(), crs.to_wkt(), _named(crs))
    local = _local(label, *moved(label, points, crs, DEGREES).T)
    name = _named(local) if local.utm_zone else local.name  # No register lists a map of our own.
    return System(local.to_wkt(), crs.to_wkt(), f"{name}, projected from {_named(crs)}")


def _named(crs: Any) -> str:
    code = crs.to_authority(min_confidence=100)
    return f"{crs.name} ({':'.join(code)})" if code else crs.name


def _local(label: str, lon: Floats, lat: Floats) -> Any:
    """UTM where one zone serves, and otherwise an equal-area map centred on the points."""
    pyproj = library("pyproj")
    # The mean of directions in space has no seam at the antimeridian or the poles.
    across = np.cos(np.radians(lat)) * np.exp(1j * np.radians(lon))
    east = float(np.angle(across.mean(), deg=True))
    north = float(np.degrees(np.arctan2(np.sin(np.radians(lat)).mean(), abs(across.mean()))))
    zone = int((east + 180) // 6) % 60 + 1
    offsets = (lon - (6 * zone - 183) + 180) % 360 - 180
    low, high = _UTM_LATITUDES
    if np.abs(offsets).max() <= _UTM_REACH and low <= lat.min() and lat.max() <= high:
        return pyproj.CRS.from_epsg((32600 if north >= 0 else 32700) + zone)
    east, north = round(east, 1), round(north, 1)
    sphere = pyproj.Geod(a=180 / np.pi, f=0)  # On it, distances are degrees of arc.
    arc = sphere.inv(np.full_like(lon, east), np.full_like(lat, north), lon, lat)[2].max()
    if arc > _MOST_ARC:
        raise ValueError(
            f"{label} reaches {arc:.0f} degrees from its centre, too far for a local projection. "
            "Fit it by region, or choose a projection yourself with to_crs()."
        )
    conversion = pyproj.crs.coordinate_operation.LambertAzimuthalEqualAreaConversion(north, east)
    name = f"Lambert azimuthal equal-area at longitude {east:g}, latitude {north:g}"
    return pyproj.crs.ProjectedCRS(conversion, name, geodetic_crs=as_crs(DEGREES))


@contextmanager
def _offline() -> Iterator[None]:
    """Keep PROJ off the network: a system from a file can name a grid that it would download."""
    network = library("pyproj.network")
    before = network.is_network_enabled()
    network.set_network_enabled(False)
    try:
        yield
    finally:
        network.set_network_enabled(before)


@lru_cache
def _transformer(source: Any, target: Any) -> Any:
    """PROJ's transformer, cached because finding it takes far longer than moving a map's points."""
    return library("pyproj").Transformer.from_crs(source, target, always_xy=True)


def transformed(points: Floats, source: Any, target: Any) -> Floats:
    """Points of shape (n, 2), east first, in another system. NaN where they have no place."""
    pyproj, source, target = library("pyproj"), as_crs(source), as_crs(target)
    if source == target:
        return points
    try:
        with _offline():
            # pyproj takes an array of one number for a scalar, which numpy deprecates.
            x, y = points.T.tolist() if len(points) == 1 else points.T
            result = np.column_stack(_transformer(source, target).transform(x, y))
    except pyproj.exceptions.ProjError:
        raise ValueError(
            f"Nothing leads from {source.name} to {target.name}. Give all data in one of them."
        ) from None
    return np.where(np.isfinite(result).all(axis=1, keepdims=True), result, np.nan)


def turn(crs: Any) -> float:
    """A full circle in the units of a geographic system."""
    return round(2 * np.pi / crs.axis_info[0].unit_conversion_factor, 6)


def moved(label: str, points: Floats, source: Any, target: Any) -> Floats:
    """Like `transformed`, but a point that has no place is an error. Missing ones stay NaN."""
    source, result = as_crs(source), transformed(points, source, target)
    lost = ~np.isfinite(result).all(axis=1) & ~np.isnan(points).any(axis=1)
    if source.is_geographic:
        lost |= (np.abs(points) > [turn(source), turn(source) / 4]).any(axis=1)
    if lost.any():
        raise ValueError(
            f"{label} has the point {tuple(points[lost.argmax()].tolist())}, which is not on the "
            f"map in {source.name} or {as_crs(target).name}. Check its coordinate system, and "
            "that x is the longitude or easting."
        )
    return result
