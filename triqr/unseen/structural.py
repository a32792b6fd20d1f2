"""A structural model along one covariate, in continuous time, with its Kalman filter.

The state holds a level, which is a random walk; slopes, which move the level and fade; swings,
which fade; and the amplitudes of some waves, which are random walks. Each entry of the state has a
variance of its own, and the last variance is that of white noise.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from triqr._core.arrays import Floats
from triqr._core.caching import cached_property
from triqr._core.jit import kernel

_SERIES = 1e-3
"""Below this ratio of a distance to a range, the exact formulas lose their digits, and the first
term of their Taylor series is used instead."""


class Transition(NamedTuple):
    """How the state changes over each of m distances. All arrays have shape (m, entries).

    Variances and covariances are per unit of each entry's own variance parameter.
    """

    decays: Floats
    """The share of each entry that is left. It is 0 for the level, which follows `gains`."""
    gains: Floats
    """The new level is the dot product of these with the old state."""
    own: Floats
    """The variance that each entry but the level gains."""
    shared: Floats
    """The covariance of each entry's disturbance with the level's."""
    level: Floats
    """The variance that the level gains through each entry."""

    def move(self, states: Floats) -> Floats:
        """The expected states after each distance, from states of shape (m, entries)."""
        moved = self.decays * states
        moved[:, 0] = np.vecdot(self.gains, states)
        return moved

    def pull_back(self, loadings: Floats) -> Floats:
        """The loadings on the old state that `loadings` on the new one amount to."""
        return self.gains * loadings[:, :1] + self.decays * loadings

    def disturb(self, loadings: Floats, variances: Floats) -> Floats:
        """The covariance of what the state gains, times `loadings` of shape (m, entries)."""
        product = (self.own * loadings + self.shared * loadings[:, :1]) * variances[:-1]
        product[:, 0] = (self.level * loadings[:, :1] + self.shared * loadings) @ variances[:-1]
        return product


@dataclass(frozen=True, eq=False)
class Components:
    """The distances over which slopes and swings fade, and the waves' angular frequencies."""

    slopes: Floats
    swings: Floats
    frequencies: Floats

    @cached_property
    def kinds(self) -> np.ndarray:
        """The name of each variance's component."""
        sizes = 1, len(self.slopes), len(self.swings), 2 * len(self.frequencies), 1
        return np.repeat(["level", "slope", "swing", "wave", "noise"], sizes)

    def transition(self, distances: Floats) -> Transition:
        """The transition over each distance. Slopes and swings are Ornstein-Uhlenbeck processes."""
        kinds, distances = self.kinds[:-1], distances[:, None]
        decays, gains, own, shared, level = np.zeros((5, len(distances), len(kinds)))
        is_slope, is_wave = kinds == "slope", kinds == "wave"
        fades = is_slope | (kinds == "swing")
        lost = -np.expm1(-distances / np.append(self.slopes, self.swings))
        decays[:, fades], own[:, fades] = 1 - lost, lost * (2 - lost)
        decays[:, is_wave], own[:, is_wave] = 1.0, distances
        gains[:, 0], level[:, :1] = 1.0, distances
        lost, spans = lost[:, : len(self.slopes)], distances / self.slopes
        gains[:, is_slope], shared[:, is_slope] = self.slopes * lost, self.slopes * lost**2
        integrals = np.where(spans > _SERIES, 2 * (spans - lost) - lost**2, 2 * spans**3 / 3)
        level[:, is_slope] = self.slopes**2 * integrals
        return Transition(decays, gains, own, shared, level)

    def loadings(self, places: Floats, widths: Floats | float = 0.0) -> Floats:
        """The coefficients that turn the state at a cell's middle into the mean over the cell."""
        places, widths = (array[:, None] for array in np.broadcast_arrays(places, widths))
        angles, damping = places * self.frequencies, np.sinc(widths * self.frequencies / 2 / np.pi)
        trend = np.zeros((len(places), 1 + len(self.slopes)))
        trend[:, 0] = 1.0
        swings = exprel(-widths / self.swings / 2)
        return np.hstack([trend, swings, damping * np.cos(angles), damping * np.sin(angles)])

    def noises(self, widths: Floats, counts: Floats) -> tuple[Floats, Floats]:
        """Per unit of each variance: the noise in a cell's mean, and in its rows about that."""
        of_mean, within = np.zeros((2, len(widths), len(self.kinds)))
        spans, is_swing = widths[:, None] / self.swings, self.kinds == "swing"
        mean_share = np.where(spans > _SERIES, 2 * (1 - exprel(-spans)) / spans.clip(_SERIES), 1.0)
        mean_share = np.maximum(mean_share, 1 / np.maximum(counts, 1.0)[:, None])
        of_mean[:, is_swing], within[:, is_swing] = (
            (mean_share - exprel(-spans / 2) ** 2).clip(0),
            1 - mean_share,
        )
        of_mean[:, -1], within[:, -1] = 1 / counts, (1 - 1 / counts).clip(0)
        return of_mean, within


class Filtered(NamedTuple):
    """The errors of predicting each value from those before, and the state after the last."""

    errors: Floats
    variances: Floats
    mean: Floats
    covariance: Floats


def kalman_filter(
    values: Floats,
    loadings: Floats,
    noises: Floats,
    steps: Transition,
    variances: Floats,
    first: Floats,
) -> Filtered:
    """Filter `values` with the variances `noises`, from a state with the variances `first`."""
    filtered = Filtered(
        np.empty(len(values)), np.empty(len(values)), np.zeros(len(first)), np.diag(first)
    )
    gained = steps.own * variances[:-1], steps.shared * variances[:-1], steps.level @ variances[:-1]
    _filter(
        values,
        loadings,
        noises,
        steps.decays,
        steps.gains,
        *gained,
        *filtered,
        np.empty(len(first)),
    )
    return filtered


@kernel
def _filter(
    values: Floats,
    loadings: Floats,
    noises: Floats,
    decays: Floats,
    gains: Floats,
    own: Floats,
    shared: Floats,
    level: Floats,
    errors: Floats,
    variances: Floats,
    mean: Floats,
    covariance: Floats,
    work: Floats,
) -> None:
    size = len(mean)
    for i in range(len(values)):
        # Move the state on. The level alone depends on other entries.
        new_level, level_variance = 0.0, level[i]
        for j in range(size):
            total = 0.0
            for k in range(size):
                total += covariance[j, k] * gains[i, k]
                covariance[j, k] *= decays[i, j] * decays[i, k]
            work[j] = total
            new_level += gains[i, j] * mean[j]
            level_variance += gains[i, j] * total
            mean[j] *= decays[i, j]
            covariance[j, j] += own[i, j]
        for j in range(size):
            covariance[0, j] = covariance[j, 0] = work[j] * decays[i, j] + shared[i, j]
        mean[0], covariance[0, 0] = new_level, level_variance
        # Condition it on the value.
        error, variance = values[i], noises[i]
        for j in range(size):
            total = 0.0
            for k in range(size):
                total += covariance[j, k] * loadings[i, k]
            work[j] = total
            error -= loadings[i, j] * mean[j]
            variance += loadings[i, j] * total
        for j in range(size):
            mean[j] += work[j] * error / variance
            for k in range(size):
                covariance[j, k] -= work[j] * work[k] / variance
        errors[i], variances[i] = error, variance
