"""Simplify a boundary outwards, so that it still covers the region and keeps its topology.

Two edits each remove one point and add a triangle to the region. With a, b, c, d consecutive:
a reflex point b is cut off by the chord from a to c, and two convex points b and c give way to
the point where the lines ab and dc meet. An edit is made only if its triangle is clear of the
rest of the boundary, so no strait is bridged and no hole closes, however narrow.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import shapely

from triqr._core.arrays import Flags, Floats, Indices
from triqr.geometry.points import cross, merge_radius, norm
from triqr.geometry.rings import Rings

#: How far the boundary may move, as a function of points of shape (m, 2).
Tolerance = Callable[[Floats], Floats]

#: An edit that removes a segment about as short as the tolerance may drift this much further,
#: since such a segment would force a sliver. The bound on the drift is seldom attained.
SHORT_SEGMENT_LICENCE = 3.0

#: An edit must stay this many merge radii clear of the rest of the boundary.
_CLEARANCE_RADII = 10


class _Edits(NamedTuple):
    """The edit that would remove each point b."""

    triangles: Floats  # (p, 3, 2): a, b, c if b is reflex, else b, the new point, c
    reflex: Flags  # (p,)
    shortest: Floats  # (p,): length of the shortest segment removed
    drift: Floats  # (p,): bound on the new segments' distance from the original boundary


def coarsen(region: shapely.Geometry, tolerance: Tolerance) -> Rings:
    """Return a boundary with few points around `region`, within about `tolerance` of its own."""
    rings = Rings.of(_fill_specks(region, tolerance))
    limit, drift = tolerance(rings.points), np.zeros(len(rings.loop))
    blocked = np.zeros(len(rings.loop), dtype=bool)
    while True:
        edits = _propose(rings, drift)
        allowed = limit * np.where(edits.shortest < 1.5 * limit, SHORT_SEGMENT_LICENCE, 1.0)
        chosen = _spread_out(rings, np.where(blocked, np.inf, edits.drift / allowed))
        if not len(chosen):
            return rings
        obstructed, postponed = _collisions(rings, edits, chosen)
        blocked[chosen[obstructed]] = True
        chosen = chosen[~obstructed & ~postponed]
        points, drift = _apply(rings, drift, edits, chosen)
        for step in (-2, -1, 1):
            blocked[rings.shifted(step)[chosen]] = False
        kept = np.delete(np.arange(len(points)), chosen)
        rings = Rings(points[kept], rings.loop[kept])
        limit, drift, blocked = limit[kept], drift[kept], blocked[kept]


def _fill_specks(region: shapely.Geometry, tolerance: Tolerance) -> shapely.Geometry:
    """Fill the holes that are smaller than the tolerance in every direction and hold no island."""
    parts = shapely.get_parts(region)
    shells = shapely.STRtree(shapely.get_exterior_ring(parts))

    def matters(hole: shapely.LinearRing) -> bool:
        lower, upper = np.reshape(hole.bounds, (2, 2))
        is_large = norm(upper - lower) > tolerance(lower[None])[0]
        return bool(is_large or len(shells.query(shapely.Polygon(hole), "intersects")))

    return shapely.MultiPolygon(
        [shapely.Polygon(part.exterior, list(filter(matters, part.interiors))) for part in parts]
    )


def _propose(rings: Rings, drift: Floats) -> _Edits:
    """Work out every point's edit; `drift` belongs to the segment that leaves each point."""
    before, after = rings.shifted(-1), rings.shifted(1)
    a, b, c, d = (rings.points[rings.shifted(step)] for step in (-1, 0, 1, 2))
    turn = cross(b - a, c - b)
    reflex = turn <= 0
    total_turn = cross(b - a, d - c)
    meet = ~reflex & ~reflex[after] & (total_turn > 0)
    apex = b + (turn[after] / np.where(meet, total_turn, np.inf))[:, None] * (b - a)
    triangles = np.where(reflex[:, None, None], np.stack([a, b, c], 1), np.stack([b, apex, c], 1))
    moved = _height(triangles) + np.where(reflex, np.maximum(drift[before], drift), drift)
    possible = (reflex | meet) & (np.bincount(rings.loop)[rings.loop] > 3)
    shortest = np.minimum(norm(c - b), np.where(reflex, norm(b - a), np.inf))
    return _Edits(triangles, reflex, shortest, np.where(possible, moved, np.inf))


def _height(triangles: Floats) -> Floats:
    """Return the distance from each middle corner to the segment between the other two."""
    side, base = triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]
    along = (side * base).sum(axis=1) / np.maximum((base**2).sum(axis=1), np.finfo(float).tiny)
    return norm(side - along.clip(0, 1)[:, None] * base)


def _spread_out(rings: Rings, cost: Floats) -> Indices:
    """Choose edits of cost at most one that are the cheapest within two steps along the loop.

    Costs count by their order of magnitude, and a scrambled index breaks the ties. Otherwise a
    smooth curve, along which the cost hardly ever turns, would yield few edits per round.
    """
    scrambled = np.arange(len(cost)) * (np.sqrt(5) - 1) / 2 % 1
    rank = np.where(cost <= 1, np.frexp(cost.clip(2.0**-12, 1))[1] + scrambled, np.inf)
    rivals = np.min([rank[rings.shifted(step)] for step in (-2, -1, 1, 2)], axis=0)
    return np.flatnonzero(rank < rivals)


def _collisions(rings: Rings, edits: _Edits, chosen: Indices) -> tuple[Flags, Flags]:
    """Tell which chosen edits run into the boundary, and which into an earlier chosen edit."""
    clearance = _CLEARANCE_RADII * merge_radius(rings.points)
    triangles = shapely.polygons(edits.triangles[chosen])
    segments = shapely.STRtree(shapely.linestrings(rings.points[rings.segments()]))
    edit, segment = segments.query(triangles, "dwithin", distance=clearance)
    point = chosen[edit]
    is_adjacent = np.any([segment == rings.shifted(step)[point] for step in (-1, 0, 1)], axis=0)
    is_adjacent |= edits.reflex[point] & (segment == rings.shifted(-2)[point])
    first, second = shapely.STRtree(triangles).query(triangles, "dwithin", distance=clearance)
    index = np.arange(len(chosen))
    return np.isin(index, edit[~is_adjacent]), np.isin(index, second[first < second])


def _apply(rings: Rings, drift: Floats, edits: _Edits, chosen: Indices) -> tuple[Floats, Floats]:
    """Return the points and drifts as they are once the chosen points are deleted."""
    points, drift = rings.points.copy(), drift.copy()
    convex = chosen[~edits.reflex[chosen]]
    points[rings.shifted(1)[convex]] = edits.triangles[convex, 1]
    for step, edited in ((-1, chosen), (1, convex)):
        np.maximum.at(drift, rings.shifted(step)[edited], edits.drift[edited])
    return points, drift
