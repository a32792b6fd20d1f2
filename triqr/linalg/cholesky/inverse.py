"""The selected inverse: the entries of ``(L L')^-1`` on the pattern of L (Takahashi's recurrence).

For a column j, with l its entries below the diagonal divided by ``L_jj``, and Z the inverse::

    Z[below, j] = -Z[below, below] @ l          Z[j, j] = 1 / L_jj**2 - l @ Z[below, j]

The rows below a column form a clique of the pattern, so later columns already hold what is needed.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from triqr._core import team
from triqr._core.arrays import Floats, Indices
from triqr._core.jit import IS_COMPILED, kernel, routine
from triqr.linalg.blas import Arguments, address, addresses, dgemm
from triqr.linalg.cholesky.subtrees import Subtrees, deal
from triqr.linalg.cholesky.supernodes import Supernodes

_BLOCK = 16
"""The number of columns that one BLAS call handles."""
_LEAST_BLOCKED = 40
"""BLAS is quicker than the plain loop for a column with more rows than this."""


class SelectedInverse:
    """Picks the entries of a matrix's own pattern, an upper triangle, out of its inverse."""

    def __init__(self, factor: Supernodes, pattern: sparse.csc_array) -> None:
        order, columns, row_starts, rows, starts = (a.astype(np.int64) for a in factor[:5])
        count, heights = len(order), np.diff(row_starts)
        self._structure = columns, row_starts, rows, starts
        self._owners = factor.owners
        ends = np.argsort(order)[np.array(pattern.tocoo().coords)]
        column = ends.min(axis=0)
        owner = self._owners[column]
        keys = np.repeat(np.arange(len(heights)), heights) * count + rows
        row = np.searchsorted(keys, owner * count + ends.max(axis=0)) - row_starts[owner]
        self._slots = starts[owner] + (column - columns[owner]) * heights[owner] + row
        self._costs = heights**2 * (1 + factor.widths / 4)
        self._costs[-1] = 0.0
        self._deals: dict[int, Subtrees] = {}
        self._tallest = int(heights[:-1].max(initial=0))

    def __call__(self, factor: Supernodes) -> Floats:
        """The entries for a factor's current values, in the order of the pattern."""
        columns, _, _, starts = self._structure
        inverse, size = np.empty(starts[-1]), self._tallest
        # The last supernode is a dense triangle, and often most of the work.
        root = factor.values[starts[-2] : starts[-1]].reshape(columns[-1] - columns[-2], -1)
        inverse[starts[-2] :] = lapack.dpotri(root.T, lower=True)[0].ravel("F")

        def recur(nodes: Indices) -> None:
            work = np.empty(size * size), np.empty(size), np.empty(size, np.int64)
            blas = _LEAST_BLOCKED if IS_COMPILED else size, Arguments.new()
            _recur(nodes, *self._structure, self._owners, factor.values, inverse, *work, *blas)

        count = team.shares(self._costs.sum() / 4)
        if count not in self._deals:
            self._deals[count] = deal(factor, self._costs, count, 1.0)
        recur(self._deals[count].trunk)
        team.spread(recur, self._deals[count].parts)
        return inverse[self._slots]


@kernel
def _recur(
    nodes: Indices,
    columns: Indices,
    row_starts: Indices,
    rows: Indices,
    starts: Indices,
    owners: Indices,
    values: Floats,
    inverse: Floats,
    front: Floats,
    column: Floats,
    places: Indices,
    least_blocked: int,
    arguments: Arguments,
) -> None:
    """Fill `inverse` for the supernodes in `nodes`, last to first, skipping the final supernode.

    For each, the known entries of the inverse on its rows are gathered into the dense matrix
    `front`. The recurrence then extends that by the supernode's own columns.
    """
    for position in range(len(nodes) - 1, -1, -1):
        k = np.int64(nodes[position])
        if k == len(columns) - 2:
            continue
        first, width = row_starts[k], columns[k + 1] - columns[k]
        height, owner = row_starts[k + 1] - first, -1
        for j in range(width, height):
            if owners[rows[first + j]] != owner:
                owner = owners[rows[first + j]]
                at = row_starts[owner]
                for i in range(j, height):
                    while rows[at] != rows[first + i]:
                        at += 1
                    places[i] = at - row_starts[owner]
            panel = starts[owner] + places[j] * (row_starts[owner + 1] - row_starts[owner])
            for i in range(j, height):
                front[j * height + i] = front[i * height + j] = inverse[panel + places[i]]
        done, below = width, height
        for j in range(width - 1, -1, -1):
            if j < done and height - j > least_blocked:
                # BLAS takes all the rows below a block of columns at once.
                below, done = j + 1, max(j + 1 - _BLOCK, 0)
                _trailing_product(front, values, starts[k], height, done, below, arguments)
            elif j < done:
                below = height
            panel, front_start, diagonal = starts[k] + j * height, np.uint64(j * height), 0.0
            pivot, rest = values[panel + j], range(np.uint64(j + 1), np.uint64(height))
            for m in rest:
                column[m] = values[np.uint64(panel) + m] / pivot
            if below < height:
                for m in range(np.uint64(below), np.uint64(height)):
                    front[front_start + m] /= pivot
                for i in range(j + 1, below):
                    factor, row = column[i], np.uint64(i * height)
                    for m in range(np.uint64(below), np.uint64(height)):
                        front[front_start + m] -= front[row + m] * factor
            for i in range(j + 1, below):
                total, row = 0.0, np.uint64(i * height)
                for m in rest:
                    total -= front[row + m] * column[m]
                front[j * height + i] = total
            for i in range(j + 1, height):
                front[i * height + j] = inverse[panel + i] = front[j * height + i]
                diagonal -= front[j * height + i] * column[i]
            front[j * height + j] = inverse[panel + j] = diagonal + 1 / (pivot * pivot)


@routine
def _trailing_product(
    front: Floats, values: Floats, panel: int, height: int, first: int, end: int, given: Arguments
) -> None:
    """Set ``Z[end:, first:end] = -Z[end:, end:] @ L[end:, first:end]`` in the front."""
    given.sizes[0], given.sizes[1], given.sizes[2] = height - end, end - first, height
    m, n, stride = addresses(given.sizes)[:3]
    plain, (minus, zero) = addresses(given.letters)[0], addresses(given.scalars)[:2]
    square, corner = np.uint64(end * height + end), np.uint64(first * height + end)
    left, right = address(front, square), address(values, np.uint64(panel) + corner)
    out = address(front, corner)
    dgemm(plain, plain, m, n, m, minus, left, stride, right, stride, zero, out, stride)
