"""The variogram of a map's values, fitted by Vecchia's likelihood, and kriging with it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from triqr._core.arrays import Floats, Indices
from triqr.terms.frame import Anisotropy
from triqr.unseen.likelihood import Innovations, most_probable
from triqr.unseen.sites import Sites

_RANGE_RATIO = 3.0
"""The ratio of successive ranges. Mixtures then come close to any power of the distance."""
_MOST_RANGES = 8
"""The most Matern components. The shortest range is then about a 2,000th of the longest, and
anything shorter counts as the nugget."""
_NEIGHBOURS = 12
"""Each value is predicted from this many. Twenty give the same intervals, in twice the time."""
TARGETS = 600
"""At most this many values are predicted, which gives the variances to within about a tenth."""
_BATCH = 64
"""This many places are kriged at once. Their arrays then stay in the processor's cache."""
_FIRST_NUGGET = 0.05
"""The nugget's starting value, as a share of the values' variance."""
_SETTLED = 0.3
"""The search ends when a step is expected to gain less log-likelihood than this, which is well
within one standard error of the mode."""
_STEP = 1e-6
"""The step for derivatives in the stretch by finite differences."""
_ROUNDING = 1e-10
"""The least nugget, as a share of the sills. Kriging's equations then stay solvable."""


@dataclass(frozen=True, eq=False)
class Variogram:
    """A sum of Matern fields of smoothness 3/2, each with its own range, and a nugget."""

    ranges: Floats
    sills: Floats
    nugget: float

    def __call__(self, distances: Floats) -> Floats:
        """Half the mean squared difference of the field, without the nugget."""
        return np.tensordot(self.sills, _matern(np.multiply.outer(1 / self.ranges, distances)), 1)

    def kriging(self, sites: Sites, near: Indices, places: Floats) -> tuple[Floats, Floats]:
        """The weights of the sites `near` each of m places, and the variances of the errors."""
        weights, variances = np.zeros(near.shape), np.zeros(len(near))
        i, j = np.triu_indices(near.shape[1], 1)
        for start in range(0, len(near), _BATCH):
            rows = slice(start, start + _BATCH)
            neighbours = sites.points[near[rows]] @ [1, 1j]
            between = np.zeros(neighbours.shape + neighbours.shape[1:])
            between[:, i, j] = between[:, j, i] = self(np.abs(neighbours[:, i] - neighbours[:, j]))
            right = np.ones((len(neighbours), neighbours.shape[1] + 1))
            right[:, :-1] = self(np.abs(neighbours - (places[rows] @ [1, 1j])[:, None]))
            system = _kriging_system(between, self.nugget / sites.counts[near[rows]])
            solved = np.linalg.solve(system, right[..., None])[..., 0]
            weights[rows], variances[rows] = solved[:, :-1], np.vecdot(solved, right)
        return weights, variances.clip(0)

    def waves(self, count: int, generator: np.random.Generator) -> tuple[Floats, Floats]:
        """Wave vectors from its spectrum, shape (count, 2), and the variance that each carries.

        A Matern 3/2 field has the spectrum of Student's law with three degrees of freedom.
        """
        owners = np.arange(count) % len(self.ranges)
        counts = np.bincount(owners)[owners]
        shares = (np.arange(count) // len(self.ranges) + generator.random(count)) / counts
        # Short waves are rare but make all small differences, so they are drawn more often.
        tails = shares**3
        wavenumbers = np.sqrt(tails ** (-2 / 3) - 1) / self.ranges[owners]
        angles = np.pi * generator.random(count)
        vectors = wavenumbers[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        return vectors, self.sills[owners] * 3 * shares**2 / counts


def _matern(ratios: Floats) -> Floats:
    """The variogram of one component with the sill 1, at distances over its range."""
    return 1 - (1 + ratios) * np.exp(-ratios)


def _kriging_system(between: Floats, noise: Floats) -> Floats:
    """The matrices of ordinary kriging, from the variogram `between` k sites and their `noise`."""
    size = between.shape[1]
    system = np.ones((len(between), size + 1, size + 1))
    system[:, :size, :size] = between
    system[:, np.arange(size), np.arange(size)] = -noise
    system[:, size, size] = 0.0
    return system


class Vecchia:
    """The likelihood of the values at some sites, each given a few of those before it.

    The sites run from coarse to fine, so the first are predicted across the map's widest gaps.
    """

    def __init__(
        self, sites: Sites, values: Floats, least_variance: float, targets: int = TARGETS
    ) -> None:
        self.groups: Indices = sites.conditioned(targets, _NEIGHBOURS)
        self.unit = float(np.sqrt(np.var(values) + least_variance))
        self._values, self._counts = values[self.groups] / self.unit, sites.counts[self.groups]
        self._least = least_variance / self.unit**2
        places = sites.points[self.groups] @ [1, 1j]
        self._pairs = np.triu_indices(self.groups.shape[1], 1)
        self._lags = places[:, self._pairs[0]] - places[:, self._pairs[1]]
        longest = np.abs(self._lags).max() / _RANGE_RATIO
        count = np.log(longest / sites.spacing) / np.log(_RANGE_RATIO) + 1
        self.ranges = longest / _RANGE_RATIO ** np.arange(np.clip(round(count), 1, _MOST_RANGES))
        self._isotropic = self._components(np.zeros(2))

    def fit(self) -> "FittedVariogram":
        """The most probable variogram that is the same in all directions."""
        point, innovations = self._mode(
            np.log(np.append(self.ranges / self.ranges[0], _FIRST_NUGGET))
        )
        *sills, nugget = self.unit**2 * np.exp(point)
        variogram = Variogram(
            self.ranges,
            np.array(sills),
            nugget + self._least * self.unit**2 + _ROUNDING * sum(sills),
        )
        return FittedVariogram(variogram, point, innovations)

    def stretched(self, isotropic: "FittedVariogram") -> tuple[Anisotropy, Innovations]:
        """The most probable anisotropy, and the innovations under it."""
        point, innovations = self._mode(np.append(isotropic.point, [0.0, 0.0]))
        stretch = complex(*point[-2:])
        return Anisotropy(float(np.angle(stretch, deg=True)) / 2, np.exp(abs(stretch))), innovations

    def _mode(self, start: Floats) -> tuple[Floats, Innovations]:
        others = len(start) - len(self.ranges) - 1
        return most_probable(self.innovations, start, np.ones(len(self.groups)), others, _SETTLED)

    def innovations(self, point: Floats) -> Innovations:
        """The prediction errors and their derivatives at a `point` of the parameters.

        `point` holds the log sills, the log nugget and, optionally, the two numbers of a stretch.
        """
        sills, nugget = np.exp(point[: len(self.ranges)]), np.exp(point[len(self.ranges)])
        stretch = point[len(self.ranges) + 1 :]
        slopes = sills[:, None, None] * (
            self._components(stretch) if len(stretch) else self._isotropic
        )
        between = np.zeros(self.groups.shape + self.groups.shape[1:])
        between[:, *self._pairs] = between[:, *self._pairs[::-1]] = slopes.sum(axis=0)
        noise = (nugget + self._least + _ROUNDING * sills.sum()) / self._counts
        right = np.ones((*self.groups.shape, 2))
        right[:, :-1, 0], right[:, :-1, 1], right[:, -1, 1] = (
            between[:, 0, 1:],
            self._values[:, 1:],
            0,
        )
        solved = np.linalg.solve(_kriging_system(between[:, 1:, 1:], noise[:, 1:]), right)
        variances = np.vecdot(solved[..., 0], right[..., 0]) + noise[:, 0]
        # An error is a contrast of the values. Its slope in the variogram takes a second contrast.
        contrast = np.column_stack([np.ones(len(noise)), -solved[:, :-1, 0]])
        second = np.column_stack([np.zeros(len(noise)), solved[:, :-1, 1]])
        if len(stretch):
            slopes = np.concatenate([slopes, self._stretch_slopes(stretch, sills)])

        def slopes_of(other: Floats) -> Floats:
            i, j = self._pairs
            products = contrast[:, i] * other[:, j] + contrast[:, j] * other[:, i]
            of_nugget = np.vecdot(contrast * other, nugget / self._counts)
            return np.insert(-np.vecdot(slopes, products), len(sills), of_nugget, axis=0)

        errors = np.vecdot(contrast, self._values)
        return Innovations(
            errors, np.log(variances), slopes_of(second), slopes_of(contrast) / variances
        )

    def _distances(self, stretch: Floats) -> Floats:
        """The lags' lengths in a plane that is stretched, with its areas kept.

        `stretch` points at twice the angle of the long axis, and has the log ratio as its length.
        """
        size, lags = np.hypot(*stretch), self._lags
        along = (lags**2 * (stretch @ [1, -1j])).real * (np.sinh(size) / size if size else 1.0)
        return np.sqrt(np.cosh(size) * np.abs(lags) ** 2 - along)

    def _components(self, stretch: Floats) -> Floats:
        return _matern(np.multiply.outer(1 / self.ranges, self._distances(stretch)))

    def _stretch_slopes(self, stretch: Floats, sills: Floats) -> Floats:
        distances = self._distances(stretch)
        ratios = np.multiply.outer(1 / self.ranges, distances)
        slope = np.tensordot(sills / self.ranges, ratios * np.exp(-ratios), 1)
        moved = np.array([self._distances(stretch + step) for step in _STEP * np.eye(2)])
        return slope * (moved - distances) / _STEP


class FittedVariogram(NamedTuple):
    """A variogram with its parameters as `Vecchia` takes them, and the innovations there."""

    variogram: Variogram
    point: Floats
    innovations: Innovations
