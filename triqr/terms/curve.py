"""Piecewise linear and piecewise constant functions of one variable."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from ..locks import cached_property
from .shape import Shape
from .term import Flags, Floats, no_rows

_CLOSE = 1e-4
"""Knots this close, relative to the range, cost the normal equations half their digits."""


@dataclass(frozen=True, eq=False)
class Curve:
    """A curve on sorted `knots`, the first and last of which bound its range.

    Of order 1 it is given by its values at the knots and goes on straight beyond the ends. Of order
    0 it is given by the value that holds from each knot up to the next.

    Values cannot express the slope between knots that nearly coincide. So of each run of knots less
    than `resolution` apart only one, its anchor, carries a value. Each other knot carries the
    height of a hat that peaks there and falls to zero at the anchors of the two neighbouring runs.
    """

    knots: Floats
    order: int = 1
    shape: Shape = field(default_factory=Shape)
    resolution: float = 0.0

    @property
    def width(self) -> int:
        return len(self.knots) - 1 + self.order

    @property
    def nodes(self) -> Floats:
        """The points whose values determine the curve."""
        return self.knots[: self.width]

    def with_inner_knots(self, inner: Floats) -> "Curve":
        """The same kind of curve over the same range."""
        return replace(self, knots=np.concatenate([self.knots[:1], inner, self.knots[-1:]]))

    def resolved_for(self, lam: float) -> "Curve":
        """The same curves in the better conditioned basis, for a lambda per unit of weight.

        Across a gap g, values put ``lam / g`` beside the observations' 1, and wide hats put
        ``lam / range``. The two are equally far from 1 where ``g = lam**2 / range``.
        """
        span = self.knots[-1] - self.knots[0]
        resolution = min(_CLOSE * span, lam**2 / span) if self.order else 0.0
        return self if resolution == self.resolution else replace(self, resolution=resolution)

    @cached_property
    def anchors(self) -> Flags:
        """Which nodes carry a value. The two ends always do."""
        anchors = np.append(True, np.diff(self.nodes) >= self.resolution)
        anchors[np.flatnonzero(anchors)[-1]] = False
        anchors[[0, -1]] = True
        return anchors

    def through(self, values: Floats) -> Floats:
        """The coefficients of a curve that has these values at the anchors among the nodes."""
        return values * self.anchors

    @property
    def lever(self) -> float:
        """The most by which a unit of variation can move the curve from an unpenalized one."""
        return float(np.ptp(self.knots)) ** self.order

    def evaluate(self, values: Floats) -> tuple[sparse.csr_array, Flags]:
        x, knots = np.ravel(values), self.knots
        inside = (x >= knots[0]) & (x <= knots[-1])
        if not self.order:
            cells = np.searchsorted(knots[1:-1], x, side="right")
            return _bands(np.ones((len(x), 1)), cells, self.width), inside
        anchored = knots[self.anchors]
        cells = np.searchsorted(anchored[1:-1], x, side="right")
        shares = (x - anchored[cells]) / np.diff(anchored)[cells]
        hats = _bands(np.column_stack([1 - shares, shares]), cells, len(anchored))
        return self._with_wide_hats(hats, x, slopes=False), inside

    @cached_property
    def penalty(self) -> sparse.csr_array:
        return self._slopes[1:] - self._slopes[:-1] if self.order else self._slopes

    @cached_property
    def constraints(self) -> sparse.csr_array:
        rows = [self.shape.slope * self._slopes] if self.shape.slope else []
        rows += [self.shape.curvature * self.penalty] if self.shape.curvature else []
        return sparse.vstack(rows, format="csr") if rows else no_rows(self.width)

    @cached_property
    def null_space(self) -> sparse.csr_array:
        columns = [np.ones(self.width)]
        if self.order:
            columns.append((self.knots - self.knots[0]) / np.ptp(self.knots) - 0.5)
        return sparse.csr_array(np.column_stack([self.through(column) for column in columns]))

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
    def _slopes(self) -> sparse.csr_array:
        """Rows that give the slope from each node to the next or, for steps, the jump."""
        anchored, cells = self.nodes[self.anchors], np.cumsum(self.anchors)[:-1] - 1
        rates = 1 / np.diff(anchored)[cells] ** self.order
        hats = _bands(np.column_stack([-rates, rates]), cells, len(anchored))
        return self._with_wide_hats(hats, self.nodes[:-1], slopes=True)

    def _with_wide_hats(self, hats: sparse.csr_array, x: Floats, slopes: bool) -> sparse.csr_array:
        """Add to the anchors' hats at `x` those of the other knots, or their slopes from the right."""
        if self.anchors.all():
            return hats
        runs = np.append(0, np.cumsum(np.diff(self.knots) >= self.resolution))
        feet = np.r_[-np.inf, self.knots[self.anchors], np.inf]
        rows = np.repeat(np.arange(len(x)), np.diff(hats.indptr))
        parts = [(hats.data, rows, np.flatnonzero(self.anchors)[hats.indices])]
        for knot in np.flatnonzero(~self.anchors):
            left, peak, right = feet[runs[knot]], self.knots[knot], feet[runs[knot] + 2]
            rows = np.flatnonzero((x >= left) & (x < right))
            rates = 1 / (peak - np.where(x[rows] < peak, left, right))
            entries = rates if slopes else 1 + rates * (x[rows] - peak)
            parts.append((entries, rows, np.full(len(rows), knot)))
        entries, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((entries, (rows, columns)), shape=(len(x), self.width))


def _bands(entries: Floats, first: np.ndarray, width: int) -> sparse.csr_array:
    """Rows that hold `entries` in consecutive columns, from the column `first` on."""
    count, length = entries.shape
    columns = np.empty((count, length), np.int32)
    for offset in range(length):
        columns[:, offset] = first + offset
    starts = np.arange(0, entries.size + 1, length, dtype=np.int32)
    return sparse.csr_array((entries.ravel(), columns.ravel(), starts), shape=(count, width))
