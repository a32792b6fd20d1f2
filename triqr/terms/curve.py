"""Piecewise linear and piecewise constant functions of one variable."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .shape import Shape
from .term import Flags, Floats, no_rows


@dataclass(frozen=True, eq=False)
class Curve:
    """A curve on sorted `knots`, the first and last of which bound its range.

    Of order 1 it is given by its values at the knots and goes on straight beyond the ends. Of order
    0 it is given by the value that holds from each knot up to the next.
    """

    knots: Floats
    order: int = 1
    shape: Shape = field(default_factory=Shape)

    @property
    def width(self) -> int:
        return len(self.knots) - 1 + self.order

    @property
    def nodes(self) -> Floats:
        """The points at which the curve equals its coefficients."""
        return self.knots[: self.width]

    def with_inner_knots(self, inner: Floats) -> "Curve":
        """The same kind of curve over the same range."""
        return replace(self, knots=np.concatenate([self.knots[:1], inner, self.knots[-1:]]))

    def evaluate(self, values: Floats) -> tuple[sparse.csr_array, Flags]:
        x, knots = np.ravel(values), self.knots
        cells = np.searchsorted(knots[1:-1], x, side="right")
        entries = np.ones((len(x), 1 + self.order))
        if self.order:
            entries[:, 1] = (x - knots[cells]) / np.diff(knots)[cells]
            entries[:, 0] -= entries[:, 1]
        return _bands(entries, cells, self.width), (x >= knots[0]) & (x <= knots[-1])

    @cached_property
    def penalty(self) -> sparse.csr_array:
        if not self.order:
            return self._rises
        inverse = 1 / np.diff(self.knots)
        entries = np.column_stack([inverse[:-1], -inverse[:-1] - inverse[1:], inverse[1:]])
        return _bands(entries, np.arange(self.width - 2), self.width)

    @cached_property
    def constraints(self) -> sparse.csr_array:
        rows = [self.shape.slope * self._rises] if self.shape.slope else []
        rows += [self.shape.curvature * self.penalty] if self.shape.curvature else []
        return sparse.vstack(rows, format="csr") if rows else no_rows(self.width)

    @cached_property
    def null_space(self) -> sparse.csr_array:
        columns = [np.ones(self.width)]
        if self.order:
            columns.append((self.knots - self.knots[0]) / np.ptp(self.knots) - 0.5)
        return sparse.csr_array(np.column_stack(columns))

    def bends(self, flat: Flags, binding: Flags) -> Flags:
        """Which inner knots are in use, given the penalty and constraint rows that are zero."""
        if self.shape.curvature or (self.shape.slope and not self.order):
            flat = flat | binding[len(binding) - len(flat) :]
        if self.shape.slope and self.order:
            level = binding[: self.width - 1]
            flat = flat | (level[1:] & level[:-1])
        return ~flat

    def freedom(self, flat: Flags, binding: Flags) -> int:
        """The dimension of the curves that have those rows at zero."""
        bends = self.bends(flat, binding)
        count = 1 + self.order + int(bends.sum())
        if self.shape.slope and self.order:
            pieces = np.concatenate([[0], np.cumsum(bends)])
            count -= len(np.unique(pieces[binding[: self.width - 1]]))
        return count

    @cached_property
    def _rises(self) -> sparse.csr_array:
        count = self.width - 1
        return _bands(np.tile([-1.0, 1.0], (count, 1)), np.arange(count), self.width)


def _bands(entries: Floats, first: np.ndarray, width: int) -> sparse.csr_array:
    """Rows that hold `entries` in consecutive columns, from the column `first` on."""
    count, length = entries.shape
    columns = np.empty((count, length), np.int32)
    for offset in range(length):
        columns[:, offset] = first + offset
    starts = np.arange(0, entries.size + 1, length, dtype=np.int32)
    return sparse.csr_array((entries.ravel(), columns.ravel(), starts), shape=(count, width))
