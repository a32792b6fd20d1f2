"""A square lattice on a map. Its cells stand for the rows in them, so no row need be kept."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from triqr._core.arrays import Flags, Floats, Indices
from triqr.unseen.sites import Sites, coarse_to_fine

_CELLS_PER_SITE = 8
"""The cells along a side are this multiple of the square root of the number of rows. If the rows
are spread evenly, the cells that hold or touch one then cover 14% of the map."""
_FEWEST_CELLS = 128
"""The fewest cells along the longer side: enough to resolve a track or a cluster."""
_MOST_CELLS = 512
"""The most cells along the longer side. Kriging a raster then takes a few seconds at most."""
KEY_BASE = 2 * _MOST_CELLS
"""Greater than any cell's column or row number, so that the two pack into one integer."""
_FARTHEST = 2.0**20
"""Coordinates are clipped to this many cells from the origin, where any variogram is level."""
_CORNERS = np.array([0, 1, 1j, 1 + 1j])
"""The four corners of a cell, as offsets from its number."""


class Lattice(NamedTuple):
    """A square grid. ``i + j*1j`` numbers the cell (i, j) and its lower left corner."""

    origin: Floats
    step: float
    cells: np.ndarray
    """The numbers of the cells that hold rows, in increasing order."""

    @classmethod
    def over(cls, points: Floats) -> tuple["Lattice", Indices]:
        """The lattice on some points, and which of its `cells` each is in."""
        count = np.clip(_CELLS_PER_SITE * np.sqrt(len(points)), _FEWEST_CELLS, _MOST_CELLS)
        step = float(np.ptp(points, axis=0).max() / count) or 1.0
        empty = cls(points.min(axis=0) - step / 2, step, np.zeros(0, complex))
        cells, codes = np.unique(empty._located(points)[0], return_inverse=True)
        return empty._replace(cells=cells), codes

    def places(self, numbers: np.ndarray) -> Floats:
        """The coordinates, shape (m, 2), of complex cell numbers, which need not be whole."""
        return self.origin + self.step * np.column_stack([numbers.real, numbers.imag])

    def interpolated(self, function: Callable[[Floats], Floats], points: Floats) -> Floats:
        """Evaluate `function` at the corners of the points' cells, and interpolate bilinearly.

        `function` takes m points and returns shape (k, m). It is taken to be zero at the corners of
        cells that hold rows, so the result is continuous and vanishes in those cells.
        """
        cells, (u, v) = self._located(points)
        corners, codes = np.unique(np.add.outer(_CORNERS, cells), return_inverse=True)
        is_free = ~self._holds(np.subtract.outer(corners, _CORNERS)).any(axis=1)
        at_free = function(self.places(corners[is_free]))
        values = np.zeros((len(at_free), len(corners)))
        values[:, is_free] = at_free
        shares = np.array([(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v])
        return np.sum(values[:, codes] * shares, axis=1)

    def _holds(self, cells: np.ndarray) -> Flags:
        return self.cells[np.searchsorted(self.cells, cells).clip(0, len(self.cells) - 1)] == cells

    def _located(self, points: Floats) -> tuple[np.ndarray, Floats]:
        """Each point's cell number, and its position within that cell, shape (2, m)."""
        steps = np.nan_to_num((points - self.origin) / self.step).clip(-_FARTHEST, _FARTHEST)
        return np.floor(steps) @ [1, 1j], (steps % 1).T


class Gathered(NamedTuple):
    """Rows that were merged cell by cell into sites."""

    lattice: Lattice
    sites: Sites
    values: Floats
    order: Indices
    """The position of each site among the lattice's cells."""


def gathered(points: Floats, values: Floats, counts: Floats) -> Gathered:
    """The mean place and value of each cell's rows, which have positive `counts`."""
    lattice, codes = Lattice.over(points)
    totals = np.bincount(codes, counts).astype(float)
    order = coarse_to_fine(lattice.places(lattice.cells))
    *place, means = (np.bincount(codes, counts * column) / totals for column in (*points.T, values))
    sites = Sites(np.column_stack(place)[order], totals[order])
    return Gathered(lattice, sites, means[order], order)
