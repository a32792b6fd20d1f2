"""A curve where it has no data: beyond its ends, and across its long gaps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from triqr._core.arrays import Floats, Indices
from triqr._core.caching import cached_property
from triqr.unseen.structural import Components, Transition

_NEGLIGIBLE = 1e-3
"""An entry of the state that adds less than this share of a path's variance is drawn only at the
start, and gets no further shocks."""
_TINY = 1e-300
"""This, or a root of it, keeps divisions by a variance finite."""


class Doubt(NamedTuple):
    """What is unknown of a term at m points."""

    shift: Floats
    """The term's expected value, less its fitted value at the nearest end of the data or, in a gap,
    less the straight line across the gap."""
    variance: Floats
    """The variance about that expected value."""
    known: Floats
    """The part of the variance that the fitted residuals already include. It can exceed `variance`
    just after the last row of a correlated series, where a forecast is surer than the residuals
    suggest."""


class Blank(NamedTuple):
    """A range without data, with the state at its start and whatever is known at its end."""

    ends: Floats
    """Where it starts and ends. The end is infinite beyond the data, on either side."""
    heights: Floats
    """The term's fitted value at each of the `ends`."""
    mean: Floats
    covariance: Floats
    end_mean: Floats
    end_covariance: Floats
    """With `end_mean`, the state at a gap's end, filtered from the rows after it. Beyond the data
    both are zero."""

    @property
    def is_gap(self) -> bool:
        """Whether data follow."""
        return bool(np.isfinite(self.ends[1]))


@dataclass(frozen=True, eq=False)
class Trend:
    """A structural model of a curve's partial residuals. It holds no rows."""

    components: Components
    variances: Floats
    blanks: list[Blank]
    """The range after the data, the range before them, and then the long gaps."""
    margin: float
    """The doubt is zero within this distance of the data, and in full from twice as far."""
    known: float
    """The variance that the fitted residuals have beyond the model's white noise."""

    @cached_property
    def ends(self) -> Floats:
        """The ends of all the blanks, shape (k, 2)."""
        return np.array([blank.ends for blank in self.blanks])

    def doubt(self, x: Floats) -> Doubt:
        """What is unknown at each x."""
        moments = np.zeros((3, len(x)))
        for blank, rows, onset in self._within(x):
            distances = np.abs(x[rows] - blank.ends[0])
            loadings, steps = (
                self.components.loadings(x[rows]),
                self.components.transition(distances),
            )
            earlier, links = steps.pull_back(loadings), self._links(blank, distances, loadings)
            mean, variance = earlier @ blank.mean, np.vecdot(links, loadings)
            if blank.is_gap:
                links, precision, surprise = self._bridge(blank, distances, links)
                mean += links @ precision @ surprise
                variance -= np.vecdot(links @ precision, links)
                mean -= np.interp(x[rows], blank.ends, blank.heights)
            else:
                mean -= blank.heights[0]
            moments[:, rows] = onset * mean, onset**2 * variance.clip(0), onset**2 * self.known
        return Doubt(*moments)

    def draw(self, x: Floats, size: int, generator: np.random.Generator) -> Floats:
        """Paths of the unknown part about its mean, shape (m, size)."""
        draws = np.zeros((len(x), size))
        for blank, rows, onset in self._within(x):
            start, end = blank.ends
            wanted = np.abs(np.append(x[rows], end if blank.is_gap else []) - start)
            distances, codes = np.unique(wanted, return_inverse=True)
            loadings = self.components.loadings(start + np.sign(end - start) * distances)
            paths, last = self._paths(blank, distances, loadings, size, generator)
            if blank.is_gap:  # Matheron's rule ties the paths to the far end.
                links = self._links(blank, distances, loadings)
                links, precision, _ = self._bridge(blank, distances, links)
                paths -= links @ precision @ (last + _normal(blank.end_covariance, size, generator))
            draws[rows] = onset[:, None] * paths[codes[: len(rows)]]
        return draws

    def levelled(self) -> "Trend":
        """The trend with no expected slope beyond its ends. The slopes' squares add variance."""
        blanks = []
        for blank in self.blanks:
            slopes = blank.mean * (self.components.kinds[:-1] == "slope") * (not blank.is_gap)
            covariance = blank.covariance + np.outer(slopes, slopes)
            blanks.append(blank._replace(mean=blank.mean - slopes, covariance=covariance))
        return replace(self, blanks=blanks)

    def _within(self, x: Floats) -> Iterator[tuple[Blank, Indices, Floats]]:
        """Each blank with the points in it, and how far their doubt has set in."""
        for blank, onset in zip(self.blanks, onsets(x, self.ends, self.margin).T, strict=True):
            if len(rows := np.flatnonzero(onset)):
                yield blank, rows, onset[rows]

    def _links(self, blank: Blank, distances: Floats, loadings: Floats) -> Floats:
        """The covariance of the state at each distance with the value ``loadings @ state``."""
        steps = self.components.transition(distances)
        carried = steps.move(steps.pull_back(loadings) @ blank.covariance)
        return carried + steps.disturb(loadings, self.variances)

    def _bridge(
        self, gap: Blank, distances: Floats, links: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """What is needed to condition values in a gap on the state at its far end.

        Returns the values' covariances with that state, and the precision and the value of the
        surprise: the state filtered from the later rows, less its forecast from the earlier ones.
        """
        length, entries = np.ptp(gap.ends), len(gap.mean)
        across = self.components.transition(np.array([length]))
        total = self._links(gap, np.full(entries, length), np.eye(entries)) + gap.end_covariance
        units = np.outer(*[np.sqrt(total.diagonal()) + _TINY**0.25] * 2)
        return (
            self.components.transition(length - distances).move(links),
            np.linalg.pinv(total / units, hermitian=True) / units,
            gap.end_mean - across.move(gap.mean[None])[0],
        )

    def _paths(
        self,
        blank: Blank,
        distances: Floats,
        loadings: Floats,
        size: int,
        generator: np.random.Generator,
    ) -> tuple[Floats, Floats]:
        """Paths from a blank's start through increasing distances, and their last states."""
        steps: Transition = self.components.transition(np.diff(distances, prepend=0.0))
        shock_variances, shared, level = (part * self.variances[:-1] for part in steps[2:])
        state, shape = _normal(blank.covariance, size, generator), (len(distances), size)
        across = self.components.transition(distances[-1:])
        gained = (across.own * (across.gains == 0) + across.level)[0] * self.variances[:-1]
        explained = shared / np.maximum(shock_variances, _TINY)
        rest = (level - explained * shared).sum(axis=1).clip(0)
        rises, paths = np.sqrt(rest)[:, None] * generator.normal(size=shape), np.zeros(shape)
        for j in range(1, len(state)):
            shocks = np.zeros(shape)
            if gained[j] > _NEGLIGIBLE * gained.sum():
                shocks = np.sqrt(shock_variances[:, [j]]) * generator.normal(size=shape)
            values = _autoregression(state[j], steps.decays[:, j], shocks)
            if steps.gains[:, j].any():
                rises += steps.gains[:, [j]] * values[:-1] + explained[:, [j]] * shocks
            paths += loadings[:, [j]] * values[1:]
            state[j] = values[-1]
        levels = state[0] + np.cumsum(rises, axis=0)
        state[0] = levels[-1]
        return paths + levels, state


def onsets(x: Floats, ends: Floats, margin: float) -> Floats:
    """The weight of each of k blanks' doubt at each x, shape (m, k).

    It is 0 outside the blank and within `margin` of its `ends`, and rises to 1 at twice `margin`.
    """
    x = np.where(np.isfinite(x), x, np.nan)[:, None]
    depths = np.minimum(x - ends.min(axis=1), ends.max(axis=1) - x)
    return np.where(depths > margin, np.minimum(depths / margin - 1, 1.0), 0.0)


def _normal(covariance: Floats, size: int, generator: np.random.Generator) -> Floats:
    """Centred normal draws, in columns. Entries are scaled first, as their units differ widely."""
    units = np.sqrt(covariance.diagonal().clip(_TINY**0.5))
    values, vectors = np.linalg.eigh(covariance / np.outer(units, units))
    root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    return units[:, None] * (root @ generator.normal(size=(len(units), size)))


def _autoregression(first: Floats, decays: Floats, shocks: Floats) -> Floats:
    """`first`, and then each row as its decay times the one before, plus its shock."""
    bands = np.array([np.ones(len(decays) + 1), np.append(-decays, 0.0)])
    return lapack.dtbtrs(bands, np.vstack([first, shocks]), uplo="L")[0]
