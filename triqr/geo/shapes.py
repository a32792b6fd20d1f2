"""Move regions to another coordinate system, whose map may have a seam or stretch a pole."""

from typing import Any

import numpy as np

from triqr._core.arrays import Floats
from triqr.geo import systems

_PIECES = 1000
"""Before a shape is transformed, its edges are cut to at most its extent divided by this.

They then stray from their true course by less than the millionth within which points count as on a
boundary.
"""
_TORN = 1e-5
"""An edge crosses a seam or a pole if its middle strays by more than this share of the extent."""
_WIDEST_STEP = 1e-3
"""The most longitude that an edge may span, as a share of a full turn. Wider ones are halved."""
_MOST_HALVINGS = 24
"""The most times that an edge is halved. It brings an edge through a pole down to a millimetre."""
_FINER = 10
"""After a cut, edges are this many times shorter than `_WIDEST_STEP`.

They then stay within a metre of a world map's outline.
"""
_GRID = 1e-11
"""Coordinates are rounded to this share of a turn, 0.4 mm, so that the two sides of a cut join."""
_MARGIN = 1e-9
"""A projected shape stays this share of a turn from the seam, and half as far from the poles.

Neither has a single place on the map.
"""


def densified(shape: Any) -> Any:
    """A shape with edges so short that they stay straight in another system."""
    import shapely

    left, bottom, right, top = shape.bounds
    extent = max(right - left, top - bottom)
    return shapely.segmentize(shape, extent / _PIECES) if extent > 0 else shape


def reprojected(region: Any, source: Any, target: Any) -> Any:
    """A polygon or several as a valid MultiPolygon in `target`, cut where that map is cut."""
    import shapely

    source, target, region = systems.as_crs(source), systems.as_crs(target), densified(region)
    if not region.is_empty and _is_torn(region, source, target):
        region, source = _cut(region, source, target), target.geodetic_crs
    region = shapely.transform(region, lambda xy: systems.moved("The map", xy, source, target))
    valid = shapely.make_valid(region, method="structure", keep_collapsed=False)
    return shapely.orient_polygons(shapely.MultiPolygon(_polygons(valid)))


def extent(region: Any, target: Any) -> Floats:
    """The bounds of a `reprojected` region. Across the antimeridian, longitudes run past 180."""
    import shapely

    boxes = shapely.bounds(shapely.get_parts(region))
    if target.is_geographic:
        shifted = boxes + systems.turn(target) * (boxes[:, 2:3] <= 0) * [1, 0, 1, 0]
        boxes = min(boxes, shifted, key=lambda candidate: round(np.ptp(candidate[:, ::2]), 6))
    return np.concatenate([boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)])


def _is_torn(region: Any, source: Any, target: Any) -> bool:
    """Whether the region crosses the seam of the target's map, or passes one of its poles."""
    import shapely

    points, rings = shapely.get_coordinates(shapely.get_rings(_polygons(region)), return_index=True)
    ends = systems.transformed(points, source, target)
    middles = systems.transformed((points[1:] + points[:-1]) / 2, source, target)
    strays = np.abs(middles - (ends[1:] + ends[:-1]) / 2)[rings[1:] == rings[:-1]]
    is_beyond = target.is_geographic and np.abs(ends[:, 0]).max() > systems.turn(target) / 2
    return bool(is_beyond or not strays.max() <= _TORN * np.ptp(ends, axis=0).max())


def _cut(region: Any, source: Any, target: Any) -> Any:
    """The region in the target's longitude and latitude, within half a turn of its middle."""
    import shapely
    from shapely.affinity import translate

    sphere = target.geodetic_crs
    turn, middle, pieces = systems.turn(sphere), _central_meridian(target), []
    grid, reach = _GRID * turn, turn / 2 - _MARGIN * turn * (not target.is_geographic)
    frame = shapely.box(middle - reach, -reach / 2, middle + reach, reach / 2)

    def folded(ring: Any) -> Any:
        flat = _unrolled(shapely.get_coordinates(ring), source, sphere)
        first, last = np.round((np.array(flat.bounds[::2]) - middle) / turn).astype(int)
        copies = [translate(flat, -k * turn) for k in range(first, last + 1)]
        return shapely.MultiPolygon(_polygons(shapely.union_all(copies, grid_size=grid)))

    for polygon in _polygons(region):
        piece = folded(polygon.exterior)
        for hole in polygon.interiors:
            piece = shapely.MultiPolygon(_polygons(piece.difference(folded(hole), grid_size=grid)))
        pieces += _polygons(piece.intersection(frame))
    # The seam and the parallels may be curved on the map.
    return shapely.segmentize(shapely.union_all(pieces), _WIDEST_STEP * turn / _FINER)


def _unrolled(ring: Floats, source: Any, sphere: Any) -> Any:
    """The polygon that a ring encloses, in longitudes that do not wrap at the antimeridian.

    A ring that goes round a pole is closed through that pole.
    """
    import shapely

    turn = systems.turn(sphere)
    for _ in range(_MOST_HALVINGS):
        lon, lat = systems.moved("The map", ring, source, sphere).T
        lon = np.unwrap(lon, period=turn)
        if not len(wide := np.flatnonzero(np.abs(np.diff(lon)) > _WIDEST_STEP * turn)):
            break
        ring = np.insert(ring, wide + 1, (ring[wide] + ring[wide + 1]) / 2, axis=0)
    if winding := turn * round((lon[-1] - lon[0]) / turn):
        # From its point nearest the pole, the way there crosses no other.
        k = np.abs(lat).argmax()
        pole = np.copysign(turn / 4, lat[k])
        lon = np.r_[lon[k:-1], lon[: k + 1] + winding, lon[k] + winding, lon[k]]
        lat = np.r_[lat[k:-1], lat[: k + 1], pole, pole]
    flat = shapely.Polygon(np.column_stack([lon, lat]))
    valid = shapely.make_valid(flat, method="structure", keep_collapsed=False)
    return flat.envelope.buffer(_GRID * turn) if valid.is_empty else valid


def _central_meridian(crs: Any) -> float:
    """A system's central meridian, in its own units of longitude. The seam is opposite."""
    projection = (crs.source_crs if crs.is_bound else crs).coordinate_operation
    for parameter in projection.params if projection else ():
        if parameter.name.lower().startswith("longitude of"):
            radians = parameter.value * parameter.unit_conversion_factor
            return float(radians / (2 * np.pi) * systems.turn(crs.geodetic_crs))
    return 0.0


def _polygons(shape: Any) -> list[Any]:
    import shapely

    return [part for part in shapely.get_parts(shapely.get_parts(shape)) if part.area > 0]
