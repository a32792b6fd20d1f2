"""Point location: the barycentric rows that evaluate a piecewise linear function."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from triqr._core.arrays import Flags, Floats, Indices
from triqr._core.jit import exact_kernel, routine
from triqr.geometry.mesh import Mesh
from triqr.geometry.operators import sparse_rows
from triqr.geometry.points import as_points, hilbert_order, merge_radius

#: A point within this many merge radii of the mesh is inside.
BOUNDARY_SLACK = 4.0

#: The triangles in each leaf of the tree.
_LEAF_SIZE = 4
#: The size of the search's stack, which exceeds the depth of any tree.
_MAX_DEPTH = 64
#: A point within this many merge radii of a vertex takes its value. It exceeds 1 because merging
#: may have shrunk the extent, and with it the merge radius, ever so slightly.
_SNAP_SLACK = 1.001


class _Tree(NamedTuple):
    """A complete binary tree of bounding boxes; node i has the children 2 i and 2 i + 1."""

    triangles: Indices  # (t, 3) in Hilbert order, consecutive ones sharing a leaf
    boxes: Floats  # (2 * leaves, 4): the lower corner, then the upper


_trees: WeakKeyDictionary[Mesh, _Tree] = WeakKeyDictionary()


def interpolation(mesh: Mesh, points: ArrayLike) -> tuple[csr_array, Flags]:
    """Return the matrix that takes vertex values to values at the points.

    A point within the merge radius of a vertex takes that vertex's value, and a point outside
    the mesh takes the value at the nearest point of the boundary.

    Parameters
    ----------
    mesh : Mesh
    points : array_like of shape (m, 2)

    Returns
    -------
    rows : csr_array of shape (m, k)
        Barycentric coordinates: at most three a row, positive, summing to one.
    inside : ndarray of bool, shape (m,)
        Whether the point is on the mesh, its boundary included, up to rounding.
    """
    queries = np.require(as_points(points), requirements="W")
    radius = merge_radius(mesh.vertices)
    weights, squared_gaps = np.zeros((len(queries), 3)), np.empty(len(queries))
    columns = np.zeros((len(queries), 3), dtype=np.int32)
    if len(queries):
        if mesh not in _trees:
            _trees[mesh] = _build_tree(mesh)
        order, stack = hilbert_order(queries), np.empty(_MAX_DEPTH, dtype=np.intp)
        search = (mesh.vertices, *_trees[mesh], stack, (_SNAP_SLACK * radius) ** 2)
        _locate(*search, queries, order, columns, weights, squared_gaps)
    inside = squared_gaps <= (BOUNDARY_SLACK * radius) ** 2
    return sparse_rows(weights, columns, len(mesh.vertices)), inside


def _build_tree(mesh: Mesh) -> _Tree:
    a, b, c = (mesh.vertices.take(corner, axis=0) for corner in mesh.triangles.T)
    lower, upper = np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)
    order = hilbert_order(lower + upper)
    starts = np.arange(0, len(order), _LEAF_SIZE)
    width = 1 << (len(starts) - 1).bit_length()
    boxes = np.tile([np.inf, np.inf, -np.inf, -np.inf], (2 * width, 1))
    leaves = boxes[width : width + len(starts)]
    leaves[:, :2] = np.minimum.reduceat(lower.take(order, axis=0), starts)
    leaves[:, 2:] = np.maximum.reduceat(upper.take(order, axis=0), starts)
    while width > 1:
        left, right = boxes[width : 2 * width : 2], boxes[width + 1 : 2 * width : 2]
        boxes[width // 2 : width, :2] = np.minimum(left[:, :2], right[:, :2])
        boxes[width // 2 : width, 2:] = np.maximum(left[:, 2:], right[:, 2:])
        width //= 2
    return _Tree(mesh.triangles.take(order, axis=0), boxes)


@exact_kernel
def _locate(
    vertices: Floats,
    triangles: Indices,
    boxes: Floats,
    stack: Indices,
    reach: float,
    points: Floats,
    order: Indices,
    columns: Indices,
    weights: Floats,
    gaps: Floats,
) -> None:
    """Find the point of the mesh nearest to each point, by branch and bound on the tree.

    The leaf of the previous point goes first, and a point deep inside a triangle ends the
    search. Otherwise every vertex within `reach` is seen. All distances are squared.
    """
    first_leaf = hint = len(boxes) // 2
    for i in order:
        x, y = points[i, 0], points[i, 1]
        best, snap_gap, snap = np.inf, reach, -1
        stack[0], stack[1], depth = 1, hint, 2
        while depth > 0 and best >= -reach:
            depth -= 1
            node = stack[depth]
            gap = _box_gap(boxes, node, x, y)
            if gap >= best and gap > reach:
                continue
            if node < first_leaf:
                left = 2 * node
                nearer = left + (_box_gap(boxes, left + 1, x, y) < _box_gap(boxes, left, x, y))
                stack[depth], stack[depth + 1] = nearer ^ 1, nearer
                depth += 2
                continue
            start = (node - first_leaf) * _LEAF_SIZE
            for t in range(start, min(start + _LEAF_SIZE, len(triangles))):
                a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
                ax, ay = vertices[a, 0] - x, vertices[a, 1] - y
                bx, by = vertices[b, 0] - x, vertices[b, 1] - y
                cx, cy = vertices[c, 0] - x, vertices[c, 1] - y
                gap, wa, wb, wc = _project_on_triangle(ax, ay, bx, by, cx, cy)
                if gap < best:
                    best, hint = gap, node
                    columns[i, 0], columns[i, 1], columns[i, 2] = a, b, c
                    weights[i, 0], weights[i, 1], weights[i, 2] = wa, wb, wc
                for vertex, dx, dy in ((a, ax, ay), (b, bx, by), (c, cx, cy)):
                    if dx * dx + dy * dy <= snap_gap:
                        snap_gap, snap = dx * dx + dy * dy, vertex
        gaps[i] = best
        if snap >= 0:
            columns[i, 0] = snap
            weights[i, 0], weights[i, 1], weights[i, 2] = 1.0, 0.0, 0.0


@routine
def _box_gap(boxes: Floats, node: int, x: float, y: float) -> float:
    """Return the squared distance from a point to a node's box."""
    dx = max(max(boxes[node, 0] - x, x - boxes[node, 2]), 0.0)
    dy = max(max(boxes[node, 1] - y, y - boxes[node, 3]), 0.0)
    return dx * dx + dy * dy


@routine
def _project_on_triangle(
    ax: float, ay: float, bx: float, by: float, cx: float, cy: float
) -> tuple[float, float, float, float]:
    """Return the squared distance from the origin to a triangle, and the nearest point's weights.

    Inside the triangle, the first value is minus the squared distance to its sides.
    """
    gap_a, along_a, area_a = _project_on_side(bx, by, cx, cy)
    gap_b, along_b, area_b = _project_on_side(cx, cy, ax, ay)
    gap_c, along_c, area_c = _project_on_side(ax, ay, bx, by)
    gap = min(min(gap_a, gap_b), gap_c)
    if area_a > 0.0 and area_b > 0.0 and area_c > 0.0:
        total = area_a + area_b + area_c
        return -gap, area_a / total, area_b / total, area_c / total
    if gap == gap_a:
        return gap, 0.0, 1.0 - along_a, along_a
    if gap == gap_b:
        return gap, along_b, 0.0, 1.0 - along_b
    return gap, 1.0 - along_c, along_c, 0.0


@routine
def _project_on_side(ax: float, ay: float, bx: float, by: float) -> tuple[float, float, float]:
    """Return a side's squared distance to the origin, where that is least, and cross(a, b)."""
    ex, ey = bx - ax, by - ay
    along = min(max(-(ax * ex + ay * ey) / (ex * ex + ey * ey), 0.0), 1.0)
    x, y = ax + along * ex, ay + along * ey
    return x * x + y * y, along, ax * ey - ay * ex
