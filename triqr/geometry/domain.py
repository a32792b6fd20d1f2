"""Domains: the polygons within which a surface is smoothed."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from triqr._core.advice import either
from triqr._core.arrays import Flags, Floats
from triqr.geometry.points import as_points, merge_radius, require_plane, spans_plane

if TYPE_CHECKING:
    from shapely import Geometry, MultiPolygon, Polygon


def as_domain(domain: Any, points: ArrayLike) -> "Polygon | MultiPolygon":
    """Return the domain as a valid shapely polygon, checked against the observations.

    Parameters
    ----------
    domain : shapely geometry, GeoJSON mapping, object with ``__geo_interface__``, or "concave"
        Or a closed outline: lines, or an array of shape (k, 2) whose last point is its first.
        The features of a collection are united. "concave" derives a domain from the points.
    points : array_like of shape (n, 2)

    Raises
    ------
    TypeError
        If `domain` is no kind of geometry.
    ValueError
        If it is not a valid polygon, misses an observation, or has a part in which the
        observations do not determine a plane.
    """
    observed = as_points(points)
    require_plane(observed)
    if isinstance(domain, str) and domain == "concave":
        from triqr.geometry.concave import concave_domain

        return concave_domain(observed)
    region = as_polygon(domain)
    _require_covered(region, observed)
    _require_populated(region, observed)
    return region


def covers(domain: "Polygon | MultiPolygon", points: ArrayLike) -> Flags:
    """Tell which points, of shape (m, 2), lie in the domain or, up to rounding, on its boundary."""
    return _within(domain, as_points(points), _tolerance(domain))


def _tolerance(domain: "Geometry") -> float:
    return merge_radius(np.reshape(domain.bounds, (2, 2)))


def _within(region: "Geometry", points: Floats, tolerance: float) -> Flags:
    import shapely

    padded = region.buffer(tolerance, quad_segs=2)
    shapely.prepare(padded)
    return shapely.intersects_xy(padded, *points.T)


def as_polygon(domain: Any) -> "Polygon | MultiPolygon":
    """Return any spelling of a region as a valid polygon. Lines within lines are holes."""
    import shapely

    pieces = _read(domain)
    if pieces and all(shapely.get_dimensions(pieces) == 1):
        lines = shapely.line_merge(shapely.union_all(pieces))
        if shapely.is_closed(shapely.get_parts(lines)).all():
            pieces = [shapely.build_area(lines)]
    for piece in pieces:
        if piece.geom_type not in ("Polygon", "MultiPolygon"):
            raise ValueError(
                f"the domain must be a Polygon or MultiPolygon, got a {piece.geom_type}; "
                f"close a boundary line {_in_gis_or('shapely.Polygon(coordinates)')}"
            )
        if not piece.is_valid:
            raise ValueError(
                f"the domain is not a valid polygon: {shapely.is_valid_reason(piece)}; "
                "repair it, for example "
                + _in_gis_or("shapely.make_valid(domain, method='structure')")
            )
    region = pieces[0] if len(pieces) == 1 else shapely.union_all(pieces)
    if region.is_empty:
        raise ValueError("the domain is empty; give a polygon that covers the observations")
    return shapely.force_2d(region)


def _in_gis_or(call: str) -> str:
    return either(python=f"with {call}", command_line="in a GIS")


def _read(domain: Any) -> "list[Geometry]":
    """Return the geometries in `domain`, with features and collections unwrapped."""
    import shapely.geometry

    if isinstance(domain, shapely.Geometry) and domain.geom_type != "GeometryCollection":
        return [domain]
    if isinstance(domain, list | tuple | np.ndarray) and _is_outline(domain):
        return [shapely.Polygon(domain)]
    mapping = getattr(domain, "__geo_interface__", domain)
    if not isinstance(mapping, Mapping):
        got = repr(domain) if isinstance(domain, str) else type(domain).__name__
        raise (ValueError if isinstance(domain, str) else TypeError)(
            "the domain must be a shapely Polygon or MultiPolygon, a GeoJSON mapping, an object "
            "with __geo_interface__, an outline whose last point is its first, or 'concave'; "
            f"got {got}"
        )
    if mapping.get("type") == "Feature":
        return _read(mapping["geometry"]) if mapping.get("geometry") else []
    if mapping.get("type") in ("FeatureCollection", "GeometryCollection"):
        members = mapping.get("features") or mapping.get("geometries") or []
        return [piece for member in members for piece in _read(member)]
    try:
        return [shapely.geometry.shape(mapping)]
    except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError) as e:
        raise ValueError(
            "the domain is not a GeoJSON geometry with a 'type' and 'coordinates'; check its export"
        ) from e


def _is_outline(corners: Any) -> bool:
    array = np.asarray(corners)
    is_points = array.dtype.kind in "iuf" and array.shape[1:] == (2,) and len(array) > 3
    return is_points and np.array_equal(array[0], array[-1])


def _require_covered(region: "Geometry", points: Floats) -> None:
    outside = np.flatnonzero(~covers(region, points))
    if len(outside):
        raise ValueError(
            f"{len(outside)} of {len(points)} observations lie outside the domain, the first at "
            f"{tuple(points[outside[0]].tolist())} (row {outside[0]}); drop them, enlarge the "
            f"domain {_in_gis_or('domain.buffer(distance)')}, or check that both use the same "
            "coordinates"
        )


def _require_populated(region: "Geometry", points: Floats) -> None:
    parts = getattr(region, "geoms", ())
    if len(parts) < 2:
        return
    tolerance = _tolerance(region)
    points = points[np.argsort(points[:, 0])]
    x = points[:, 0].copy()
    for index, part in enumerate(parts):
        left, _, right, _ = part.bounds
        nearby = points[slice(*np.searchsorted(x, [left - 2 * tolerance, right + 2 * tolerance]))]
        held = nearby[_within(part, nearby, tolerance)]
        if not part.is_empty and not spans_plane(held):
            raise ValueError(
                f"part {index} of the domain, around {part.representative_point().coords[0]}, "
                f"has too few observations ({len(held)}): each part needs three that are not on "
                "one line; remove the part or join it to another"
            )
