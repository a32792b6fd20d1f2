"""The kernels that assemble and factor the panels of supernodes. Indices are unsigned."""

from typing import NamedTuple

import numpy as np

from triqr._core.arrays import Floats, Indices
from triqr._core.jit import kernel, routine
from triqr.linalg.blas import Arguments, address, addresses, dgemm, dpotrf
from triqr.linalg.cholesky import tile
from triqr.linalg.cholesky.supernodes import Supernodes

PANEL = 192
"""The widest panel into which a supernode is cut.

Products this wide run near BLAS's peak, and leave little of the trunk to a single thread.
"""
_WIDE = 64
"""Around this size, BLAS overtakes `tile`: it repays the packing of its operands."""


class Sources(NamedTuple):
    """What goes into each panel.

    Permuted column j has the matrix's values at `slots` in `rows`, from ``column_starts[j]``. From
    ``update_starts[k]``, the `descendants` have rows ``[firsts, lasts)`` in supernode k's columns.
    """

    column_starts: Indices
    rows: Indices
    slots: Indices
    update_starts: Indices
    descendants: Indices
    firsts: Indices
    lasts: Indices


class Scratch(NamedTuple):
    """One thread's workspace."""

    places: Indices
    targets: Indices
    product: Floats
    blas: Arguments

    @classmethod
    def of(cls, factor: Supernodes) -> "Scratch":
        """A workspace large enough for any of a factor's supernodes."""
        tallest = max(int(factor.heights.max()), tile.ROWS)
        places, targets = np.empty(len(factor.order), np.uint32), np.empty(tallest, np.uint32)
        product = np.empty(tallest * min(tallest, PANEL))
        return cls(places, targets, product, Arguments.new())


@kernel
def factor_panels(
    L: Supernodes,
    sources: Sources,
    matrix: Floats,
    nodes: Indices,
    begin: int,
    end: int,
    finish: bool,
    scratch: Scratch,
) -> bool:
    """Assemble the columns from `begin` to `end` of each supernode; if `finish`, factor it too."""
    one, values, rows = np.uint64(1), L.values, L.rows
    places, targets = scratch.places, scratch.targets
    for k in nodes:
        height, width = L.row_starts[k + one] - L.row_starts[k], L.columns[k + one] - L.columns[k]
        low, high = L.columns[k] + np.uint64(begin), L.columns[k] + min(np.uint64(end), width)
        panel = L.value_starts[k]
        for i in range(height):
            places[rows[L.row_starts[k] + i]] = i
        for i in range(
            panel + (low - L.columns[k]) * height, panel + (high - L.columns[k]) * height
        ):
            values[i] = 0.0
        for j in range(low, high):
            column = panel + (j - L.columns[k]) * height
            for entry in range(sources.column_starts[j], sources.column_starts[j + one]):
                values[column + places[sources.rows[entry]]] = matrix[sources.slots[entry]]
        for update in range(sources.update_starts[k], sources.update_starts[k + one]):
            d, first, last = (
                sources.descendants[update],
                sources.firsts[update],
                sources.lasts[update],
            )
            while first < last and rows[first] < low:
                first += one
            while first < last and rows[last - one] >= high:
                last -= one
            bottom, stride = L.row_starts[d + one], L.row_starts[d + one] - L.row_starts[d]
            while first < last:
                for i in range(bottom - first):
                    targets[i] = places[rows[first + i]]
                count, depth = (
                    min(last - first, np.uint64(PANEL)),
                    L.columns[d + one] - L.columns[d],
                )
                source = address(values, L.value_starts[d] + first - L.row_starts[d])
                _update(
                    source, stride, bottom - first, count, depth, values, panel, height, scratch
                )
                first += count
        if finish and not _decompose(values, panel, height, width, scratch):
            return False
    return True


@routine
def _update(
    source: int,
    stride: int,
    length: int,
    count: int,
    depth: int,
    values: Floats,
    panel: int,
    height: int,
    scratch: Scratch,
) -> None:
    """Subtract ``S @ S[:count].T`` from a panel at its `targets`; S has shape (length, depth)."""
    one, eight, targets, product = np.uint64(1), np.uint64(8), scratch.targets, scratch.product
    tall, wide, out = np.uint64(tile.ROWS), np.uint64(tile.COLUMNS), product.ctypes.data
    if count * depth < _WIDE * _WIDE or length < 4 * _WIDE:
        for j in range(np.uint64(0), count, wide):
            for i in range(j, length, tall):
                tile.product(source + eight * i, source + eight * j, stride, depth, out)
                top = np.uint64(targets[i])
                for m in range(wide if j + wide < count else count - j):
                    column, offset = panel + targets[j + m] * height, m * tall
                    if i + tall > length:
                        for n in range(length - i):
                            values[column + targets[i + n]] -= product[offset + n]
                    elif targets[i + tall - one] - top == tall - one:
                        for n in range(tall):
                            values[column + top + n] -= product[offset + n]
                    else:
                        for n in range(tall):
                            values[column + targets[i + n]] -= product[offset + n]
        return
    top, sizes = np.uint64(targets[0]), scratch.blas.sizes
    adjacent = targets[length - one] - top == length - one
    sizes[0], sizes[1], sizes[2], sizes[3] = length, count, depth, stride
    sizes[4] = height if adjacent else length
    at_m, at_n, at_k, lda, ldc = addresses(sizes)
    plain, transposed = addresses(scratch.blas.letters)[:2]
    minus, zero, unit = addresses(scratch.blas.scalars)[:3]
    beta, corner = (unit, address(values, panel + top * height + top)) if adjacent else (zero, out)
    dgemm(plain, transposed, at_m, at_n, at_k, minus, source, lda, source, lda, beta, corner, ldc)
    if not adjacent:
        for j in range(count):
            column, first = panel + targets[j] * height, j * length
            for i in range(j, length):
                values[column + targets[i]] += product[first + i]


@routine
def _decompose(values: Floats, panel: int, height: int, width: int, scratch: Scratch) -> bool:
    """Factor an assembled panel in place."""
    sizes, wide = scratch.blas.sizes, np.uint64(tile.COLUMNS)
    if width > PANEL:  # The last supernode, which is square.
        sizes[0] = width
        n, info = addresses(sizes)[:2]
        dpotrf(addresses(scratch.blas.letters)[2], n, address(values, panel), n, info)
        return sizes[1] == 0
    for j in range(width):
        block, column = j - j % wide, panel + j * height
        if j and j == block:
            for i in range(height - j):
                scratch.targets[i] = j + i
            source, count = address(values, panel + j), min(width - j, wide)
            _update(source, height, height - j, count, j, values, panel, height, scratch)
        for earlier in range(block, j):
            other = panel + earlier * height
            factor = values[other + j]
            for i in range(j, height):
                values[column + i] -= values[other + i] * factor
        if values[column + j] <= 0:
            return False
        scale = 1 / np.sqrt(values[column + j])
        for i in range(j, height):
            values[column + i] *= scale
    return True
