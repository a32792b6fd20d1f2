"""Sets of points in the plane: tolerances, spatial order and near-duplicates."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from triqr._core.arrays import Floats, Indices
from triqr._core.jit import exact_kernel

#: Points closer than this fraction of the extent are one point. Kept apart, they would give
#: penalty rows too stiff to solve with in double precision.
MERGE_TOLERANCE = 1e-6

#: The bits of each coordinate that decide its position along the Hilbert curve.
_HILBERT_BITS = 30
#: The direction along which points are sorted to find near-duplicates. It is one radian from the
#: x axis, so that no row of a grid projects onto a single value.
_SWEEP_X, _SWEEP_Y = np.cos(1.0), np.sin(1.0)


def as_points(points: ArrayLike, name: str = "points") -> Floats:
    """Return `points` as a contiguous float array of shape (n, 2), checked to be finite."""
    array = np.ascontiguousarray(points, dtype=np.float64)
    if array.ndim != 2 or array.shape[1] != 2:
        raise ValueError(f"{name} must have shape (n, 2), got {array.shape}")
    if not np.isfinite(array).all():
        row = np.flatnonzero(~np.isfinite(array).all(axis=1))[0]
        raise ValueError(f"{name} must be finite, but row {row} is {array[row].tolist()}")
    return array


def bounding_square(points: Floats) -> tuple[Floats, float]:
    """Return the lower left corner of the bounding box and its longer side, the extent."""
    x, y = points.T
    corner = np.array([x.min(), y.min()])
    return corner, float(max(x.max() - corner[0], y.max() - corner[1]))


def rounding_error(points: Floats) -> float:
    """Return a bound on the distance by which a few roundings may have moved a point."""
    return float(4 * np.finfo(np.float64).eps * max(points.max(), -points.min()))


def merge_radius(points: Floats) -> float:
    """Return the distance within which two of these points count as one."""
    return MERGE_TOLERANCE * bounding_square(points)[1] + rounding_error(points)


def cross(u: Floats, v: Floats) -> Floats:
    """Return the cross products of plane vectors held along the last axis."""
    return u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]


def norm(u: Floats) -> Floats:
    """Return the lengths of plane vectors held along the last axis."""
    return np.sqrt(u[..., 0] ** 2 + u[..., 1] ** 2)


def spans_plane(points: Floats) -> bool:
    """Tell whether there are three points that are not on one line, up to the merge radius."""
    if len(points) < 3:
        return False
    offsets = points - points[0]
    lengths = norm(offsets)
    farthest = lengths.argmax()
    doubled_area = np.abs(cross(offsets[farthest], offsets)).max()
    return bool(doubled_area > 2 * merge_radius(points) * lengths[farthest])


def require_plane(points: Floats) -> None:
    """Raise a ValueError unless a surface can be fitted over the points."""
    if not spans_plane(points):
        raise ValueError(
            "a surface needs at least three distinct points that are not all on one line; "
            "fit a curve along the line instead, with qss(x), or rescale x and y if their "
            "ranges differ by many orders of magnitude"
        )


def hilbert_keys(points: Floats) -> NDArray[np.int64]:
    """Return each point's position along a Hilbert curve through the bounding square."""
    corner, extent = bounding_square(points)
    cells = ((points - corner) / (extent or 1.0) * (2**_HILBERT_BITS - 1)).astype(np.int64)
    keys = np.empty(len(points), dtype=np.int64)
    _walk_hilbert_curve(cells, keys)
    return keys


def hilbert_order(points: Floats) -> Indices:
    """Return the permutation that puts points close in the plane close in memory."""
    return np.argsort(hilbert_keys(points))


def distinct_points(points: Floats) -> tuple[Floats, Indices]:
    """Merge near-duplicates, whatever the order of the rows.

    Returns
    -------
    distinct : ndarray of shape (k, 2)
        Those of the points that stand for the rest, in Hilbert order.
    index : ndarray of shape (n,)
        The row of `distinct` nearest to each point.
    """
    representative = _representatives(points)
    kept = np.flatnonzero(representative == np.arange(len(points)))
    kept = kept[hilbert_order(points.take(kept, axis=0))]
    position = np.empty(len(points), dtype=np.intp)
    position[kept] = np.arange(len(kept))
    return points.take(kept, axis=0), position[representative]


def _representatives(points: Floats) -> Indices:
    """Return for each point the index of the point that stands for it."""
    radius = merge_radius(points)
    x, y = (points - bounding_square(points)[0]).T
    sweep = _SWEEP_X * x + _SWEEP_Y * y
    order = np.argsort(sweep)
    close = np.diff(sweep[order]) <= radius
    crowded = order[np.append(close, False) | np.append(False, close)]
    representative = np.arange(len(points))
    if len(crowded):
        crowded = crowded[np.lexsort((y[crowded], x[crowded], sweep[crowded]))]
        nearest, leaders = np.empty((2, len(crowded)), dtype=np.intp)
        _merge_along_sweep(sweep[crowded], x[crowded], y[crowded], radius, leaders, nearest)
        representative[crowded] = crowded[nearest]
    return representative


@exact_kernel
def _merge_along_sweep(
    sweep: Floats, x: Floats, y: Floats, radius: float, leaders: Indices, nearest: Indices
) -> None:
    """Elect leaders more than `radius` apart, then give each point its nearest leader."""
    count = 0
    for electing in (True, False):
        first = 0
        for i in range(len(sweep)):
            while first < count and sweep[leaders[first]] < sweep[i] - radius:
                first += 1
            best = np.inf
            for slot in range(first, count):
                j = leaders[slot]
                if sweep[j] > sweep[i] + radius:
                    break
                dx, dy = x[i] - x[j], y[i] - y[j]
                if dx * dx + dy * dy < best:
                    best = dx * dx + dy * dy
                    nearest[i] = j
            if electing and best > radius * radius:
                leaders[count] = i
                count += 1


@exact_kernel
def _walk_hilbert_curve(cells: Indices, keys: Indices) -> None:
    """Descend through the quadrants, mirroring and transposing by bit masks, not branches."""
    for i in range(len(keys)):
        x, y, key = cells[i, 0], cells[i, 1], 0
        for bit in range(_HILBERT_BITS - 1, -1, -1):
            right, upper = (x >> bit) & 1, (y >> bit) & 1
            key = (key << 2) | ((3 * right) ^ upper)
            turn = ((x ^ y) ^ -right) & (upper - 1)
            x, y = x ^ turn, y ^ turn
        keys[i] = key
