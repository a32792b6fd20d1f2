"""A surface where it has no data: in the gaps of a map, and outside its hull."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from triqr._core.arrays import Floats, Indices
from triqr._core.caching import cached_property
from triqr.unseen.lattice import Lattice, gathered
from triqr.unseen.sites import Sites, coarse_to_fine
from triqr.unseen.variogram import Variogram, Vecchia

FEWEST_SITES = 10
"""A field needs at least this many sites. With fewer, the prior would decide its variogram."""
_NEIGHBOURS = 12
"""A site that is left out is predicted from this many of its nearest neighbours."""
_PASSES = 2
"""How often a site's error is averaged with its neighbours'. That spreads it over some 40 sites."""
_LOG_STEP = 0.125
"""`Field.marks` holds logarithms as multiples of this step, so that each fits in one byte."""
_WAVES = 1024
"""A draw is a sum of this many waves, which gives each correlation to within about 0.03."""
_BATCH = 2048
"""The waves are evaluated at this many points at once, which takes 17 MB."""


class Gap(NamedTuple):
    """A surface's error at m points, beyond the error that a left-out row would have."""

    offset: Floats
    """By how much kriging would move the surface."""
    variance: Floats
    """The variance that the distance from the data adds."""
    usual: Floats
    """The variance of a left-out row nearby, with the noise."""


@dataclass(frozen=True, eq=False)
class Field:
    """A Gaussian process for a surface's partial residuals, whose sill varies over the map."""

    variogram: Variogram
    lattice: Lattice
    marks: Indices
    """Three logarithms for each cell, in units of `_LOG_STEP`, shape (3, cells). They are of the
    cell's count, of its sill relative to the variogram's, and of the leave-one-out kriging variance
    of the sites nearby relative to `unit`."""
    unit: float
    """The geometric mean over the sites of the leave-one-out kriging variance."""

    @classmethod
    def fit(cls, points: Floats, values: Floats, counts: Floats, least: float) -> "Field | None":
        """Fit a field to `values` at `points`, with a noise variance of at least `least`.

        Returns None if the points fall in fewer than `FEWEST_SITES` cells.
        """
        lattice, sites, values, order = gathered(points, values, counts / counts.mean())
        if len(values) < FEWEST_SITES:
            return None
        variogram = Vecchia(sites, values, least).fit().variogram
        near = sites.tree.query(sites.points, min(_NEIGHBOURS + 1, len(values)))[1]
        weights, variances = variogram.kriging(sites, near[:, 1:], sites.points)
        totals = variances + variogram.nugget / sites.counts
        errors = np.abs(values - np.vecdot(weights, values[near[:, 1:]]))
        sizes, usual = (errors + np.sqrt(least)) / np.sqrt(totals), variances + least
        for _ in range(_PASSES):
            sizes, usual = sizes[near].mean(axis=1), usual[near].mean(axis=1)
        # Errors that are mostly noise say little of the field's own roughness.
        log_sills = np.median(variances / totals) * np.log(sizes**2 / np.mean(sizes**2))
        unit = float(np.median(usual))
        marks = np.array([np.log(sites.counts), log_sills, np.log(usual / unit)])[
            :, np.argsort(order)
        ]
        steps = np.rint(marks / _LOG_STEP).clip(np.iinfo(np.int8).min, np.iinfo(np.int8).max)
        return cls(variogram, lattice, steps.astype(np.int8), unit)

    @property
    def left_out(self) -> float:
        """The usual variance of a row that is left out."""
        return self.unit + self.variogram.nugget

    @property
    def unseen_share(self) -> float:
        """The share of a left-out row's variance that is the field's, and not noise."""
        return self.unit / self.left_out

    def gap(self, points: Floats, surface: Callable[[Floats], Floats]) -> Gap:
        """What is unknown at some points, given the fitted `surface` as a function of points."""

        def at(places: Floats) -> Floats:
            if not len(places):
                return np.zeros((len(Gap._fields), 0))
            near = self._sites.around(places)
            weights, variances = self.variogram.kriging(self._sites, near, places)
            sills, usual = self._local(near, places)
            excess, noise = (variances - usual).clip(0), usual + self.variogram.nugget
            used, codes = np.unique(near, return_inverse=True)
            heights = surface(np.vstack([self._sites.points[used], places]))
            offsets = np.vecdot(weights, heights[codes]) - heights[len(used) :]
            offsets *= excess / (excess + noise)
            # Move the surface only by the part of the offset that exceeds kriging's own error. The
            # rest is as likely kriging's fault as the surface's, so half its square adds variance.
            moves = np.sign(offsets) * np.sqrt((offsets**2 - sills * excess).clip(0))
            return np.array([moves, sills * excess + (offsets**2 - moves**2) / 2, sills * noise])

        return Gap(*self.lattice.interpolated(at, points))

    def draw(self, points: Floats, size: int, generator: np.random.Generator) -> Floats:
        """Joint draws of the errors of kriging, each with the variance 1: shape (m, size).

        A field is drawn as a sum of waves, and kriged from its own noisy values at the sites.
        """
        near = self._sites.around(points)
        weights, _ = self.variogram.kriging(self._sites, near, points)
        used, codes = np.unique(near, return_inverse=True)
        starts = near.shape[1] * np.arange(len(near) + 1)
        kriging = sparse.csr_array((weights.ravel(), codes.ravel(), starts))
        vectors, powers = self.variogram.waves(_WAVES, generator)
        amplitudes = generator.normal(size=(2, _WAVES, size))
        noise = kriging * np.sqrt(self.variogram.nugget / self._sites.counts[used])
        draws = noise @ generator.normal(size=(len(used), size))
        variances = noise.power(2).sum(axis=1)
        for rows in np.array_split(np.argsort(near[:, 0]), 1 + len(points) // _BATCH):
            batch_sites = np.unique(codes[rows])
            places = (
                np.vstack([self._sites.points[used[batch_sites]], points[rows]])
                - self.lattice.origin
            )
            for wave, amplitude in zip((np.cos, np.sin), amplitudes, strict=True):
                heights = np.sqrt(powers) * wave(places @ vectors.T)
                errors = (
                    heights[len(batch_sites) :]
                    - kriging[rows][:, batch_sites] @ heights[: len(batch_sites)]
                )
                draws[rows] += errors @ amplitude
                variances[rows] += np.vecdot(errors, errors)
        return draws / np.sqrt(variances)[:, None]

    def _local(self, near: Indices, places: Floats) -> Floats:
        """The relative sill and the leave-one-out variance at places, from the sites `near`.

        Sites are weighted by inverse distance and by the area that they stand for. A coarse site
        stands for a larger area, but for no more than the empty area round the place.
        """
        spacing = self._sites.spacing
        squares = np.sum((self._sites.points[near] - places[:, None]) ** 2, axis=2) / spacing**2 + 1
        areas = np.minimum(len(self._order) / (near + 1), squares.min(axis=1, keepdims=True))
        weights = areas / squares**2
        sills, usual = np.vecdot(self._measures[1:, near], weights) / weights.sum(axis=1)
        return np.array([sills, self.unit * usual])

    @cached_property
    def _order(self) -> Indices:
        return coarse_to_fine(self.lattice.places(self.lattice.cells))

    @cached_property
    def _measures(self) -> Floats:
        return np.exp(_LOG_STEP * self.marks[:, self._order])

    @cached_property
    def _sites(self) -> Sites:
        centres = self.lattice.places(self.lattice.cells[self._order] + (1 + 1j) / 2)
        return Sites(centres, self._measures[0])
