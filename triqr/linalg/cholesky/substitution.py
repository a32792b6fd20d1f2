"""Triangular solves on the arrays of a supernodal factor.

CHOLMOD makes four BLAS calls per supernode, and most supernodes of a mesh are so small that the
calls cost more than the arithmetic. They pay only for many right-hand sides at once.
"""

from typing import Any

import numpy as np

from triqr._core.arrays import Floats, Indices
from triqr._core.jit import kernel
from triqr._core.team import spread
from triqr.linalg.blas import Arguments, address, addresses, dgemm, dtrsm
from triqr.linalg.cholesky.subtrees import deal
from triqr.linalg.cholesky.supernodes import Supernodes

_ROW_COST = 4
"""Fetching and storing a row of a supernode takes as long as this many entries of its panel."""


class Substitution:
    """Solves with any factor of one pattern, dividing the work among `count` threads."""

    def __init__(self, factor: Supernodes, count: int) -> None:
        costs = factor.heights * (factor.widths + float(_ROW_COST))
        self._parts, self._trunk = deal(factor, costs, count, 1.0)
        self._order = factor.order.astype(np.intp)
        self._shared = np.flatnonzero(np.isin(factor.owners, self._trunk))
        self._rows = np.require(factor.rows, np.uint32, "W")
        # Going forward, all subtrees subtract from the trunk's rows, so each part has its own copy.
        self._own_rows = self._rows.copy() if count > 1 else self._rows
        self._tallest = int(factor.heights.max())
        copies = np.arange(len(self._order), dtype=np.uint32)
        for k, nodes in enumerate(self._parts[1:]):
            copies[self._shared] = (
                len(copies) + k * len(self._shared) + np.arange(len(self._shared))
            )
            held = np.zeros(len(costs), bool)
            held[nodes] = True
            held = np.repeat(held, factor.heights)
            self._own_rows[held] = copies[self._rows[held]]

    def __call__(self, factor: Supernodes, rhs: Floats) -> Floats:
        """Solve for a right-hand side of shape (p,)."""
        width, others = len(rhs), len(self._parts) - 1
        x, none = np.zeros(width + others * len(self._shared)), self._trunk[:0]
        rhs.take(self._order, out=x[:width], mode="clip")

        def sweep(rows: Indices, up: Indices, down: Indices) -> None:
            structure = factor.columns, factor.row_starts, rows, factor.value_starts
            _substitute(up, down, *structure, factor.values, x, np.empty(self._tallest))

        if others:
            spread(lambda nodes: sweep(self._own_rows, nodes, none), self._parts)
            x[self._shared] += x[width:].reshape(others, len(self._shared)).sum(axis=0)
            sweep(self._rows, self._trunk, self._trunk)
            spread(lambda nodes: sweep(self._rows, none, nodes), self._parts)
        else:
            sweep(self._rows, self._parts[0], self._parts[0])
        solution = np.empty(width)
        solution[self._order] = x[:width]
        return solution


@kernel
def _substitute(
    up: Indices,
    down: Indices,
    columns: Indices,
    row_starts: Indices,
    rows: Indices,
    starts: Indices,
    values: Floats,
    x: Floats,
    work: Floats,
) -> None:
    """Apply ``L^-1`` for the supernodes `up`, then ``L^-T`` for those of `down` in reverse.

    Columns go four at a time, which quarters the passes over `work`.
    """
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    for k in up:
        first, height = row_starts[k], row_starts[k + one] - row_starts[k]
        width = columns[k + one] - columns[k]
        for i in range(height):
            work[i] = x[rows[first + i]]
        j = np.uint64(0)
        while j < width:
            a = starts[k] + j * height
            end = j + four if j + four <= width else j + one
            for m in range(j, end):
                at = starts[k] + m * height
                work[m] /= values[at + m]
                pivot = work[m]
                for i in range(m + one, end if end > j + one else height):
                    work[i] -= values[at + i] * pivot
            if end > j + one:
                b, c, d = a + height, a + two * height, a + three * height
                p, q, r, s = work[j], work[j + one], work[j + two], work[j + three]
                for i in range(end, height):
                    work[i] -= (
                        values[a + i] * p
                        + values[b + i] * q
                        + values[c + i] * r
                        + values[d + i] * s
                    )
            j = end
        for i in range(height):
            x[rows[first + i]] = work[i]
    for position in range(len(down) - 1, -1, -1):
        k = down[position]
        first, height = row_starts[k], row_starts[k + one] - row_starts[k]
        for i in range(height):
            work[i] = x[rows[first + i]]
        end = columns[k + one] - columns[k]
        while end:
            j = end - four if end >= four else end - one
            if end > j + one:
                a = starts[k] + j * height
                b, c, d = a + height, a + two * height, a + three * height
                p = q = r = s = 0.0
                for i in range(end, height):
                    p += values[a + i] * work[i]
                    q += values[b + i] * work[i]
                    r += values[c + i] * work[i]
                    s += values[d + i] * work[i]
                work[j] -= p
                work[j + one] -= q
                work[j + two] -= r
                work[j + three] -= s
            m = end
            while m > j:
                m -= one
                at, total = starts[k] + m * height, 0.0
                for i in range(m + one, end if end > j + one else height):
                    total += values[at + i] * work[i]
                work[m] = x[columns[k] + m] = (work[m] - total) / values[at + m]
            end = j


def substitute_block(factor: Supernodes, rhs: Floats, out: Floats) -> None:
    """Solve for right-hand sides of shape (p, k)."""
    x = np.ascontiguousarray(rhs[factor.order], np.float64)
    work = np.empty(factor.heights.max() * x.shape[1])
    _substitute_block(factor, x.ravel(), np.uint64(x.shape[1]), work, Arguments.new())
    out[factor.order] = x


@kernel
def _substitute_block(L: Supernodes, x: Floats, count: Any, work: Floats, given: Arguments) -> None:
    """Up the supernodes and down again. To BLAS, the rows of x are the columns of its transpose."""
    nodes, sizes = len(L.columns) - 1, given.sizes
    m, inside, below, stride = addresses(sizes)[:4]
    plain, transposed, lower, right = addresses(given.letters)[:4]
    minus, _, one = addresses(given.scalars)[:3]
    for step in range(2 * nodes):
        is_up, k = step < nodes, min(step, 2 * nodes - 1 - step)
        first, height = L.row_starts[k], L.row_starts[k + 1] - L.row_starts[k]
        width = L.columns[k + 1] - L.columns[k]
        sizes[0], sizes[1], sizes[2], sizes[3] = count, width, height - width, height
        for i in range(height):
            row = L.rows[first + i] * count
            for j in range(count):
                work[i * count + j] = x[row + j]
        top, rest = work.ctypes.data, address(work, width * count)
        head, tail = (
            address(L.values, L.value_starts[k]),
            address(L.values, L.value_starts[k] + width),
        )
        if is_up:
            dtrsm(right, lower, transposed, plain, m, inside, one, head, stride, top, m)
            dgemm(plain, transposed, m, below, inside, minus, top, m, tail, stride, one, rest, m)
        else:
            dgemm(plain, plain, m, inside, below, minus, rest, m, tail, stride, one, top, m)
            dtrsm(right, lower, plain, plain, m, inside, one, head, stride, top, m)
        for i in range(height if is_up else width):
            row = L.rows[first + i] * count
            for j in range(count):
                x[row + j] = work[i * count + j]
