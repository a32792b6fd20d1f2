"""The check loss, smoothed by the logistic kernel and scaled to act as a log-likelihood."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from triqr._core import team
from triqr._core.arrays import Floats
from triqr._core.caching import cached_property
from triqr._core.jit import kernel
from triqr.model.correlation import Correlation

_LEAST_CURVATURE = 0.02
"""The least curvature, as a share of the expected one. Far from the fit the curvature vanishes, and
Newton's step would not end."""
_FAR_OFF = 100.0
"""In kernel widths. Beyond it that floor falls away, or such a row would hold the fit back."""
_ROW_COST = 8
"""A row's exponential and logarithm take as long as this many entries of a product."""
MOST_LEVERAGE = 0.995
"""A row that alone fixes a coefficient has the leverage 1, and no leave-one-out residual."""
POINT_MASS_BANDWIDTH = 0.02
"""The share of the usual bandwidth at a point mass. The fit then stays within a fiftieth of a
kernel's width of it."""


class Derivatives(NamedTuple):
    """The loss at some fitted values, and the derivatives of one observation's loss at each row."""

    value: float
    scores: Floats
    """Minus the first: positive for a row above the fit."""
    curvatures: Floats


@dataclass(frozen=True, eq=False)
class SmoothedLoss:
    """``sum(counts * learning_rate / scales * rho(y - fitted))``, equation (2).

    Here ``rho(r) = (tau - 1) r + h log(1 + exp(r / h))`` is the check loss convolved with a
    logistic kernel of width ``h = bandwidth * scales``, equation (1).
    """

    y: Floats
    scales: Floats
    counts: Floats
    """How many independent observations each row is worth."""
    together: Floats
    """How many of them are left out together at each row."""
    tau: float
    bandwidth: float
    learning_rate: float = 1.0
    density: float = 1.0
    """The density at zero of the residuals over their scales, as the kernel estimates it."""
    point_masses: tuple[float, ...] = ()
    """Responses that have no density to smooth. They get a much narrower kernel."""
    sharpness: float = 1.0
    """A factor on every kernel's width."""
    common_scale: float | None = None
    """If given, it divides every row's loss in place of that row's own scale."""
    trust: Floats | float = 1.0
    """A factor on each row's loss, which is small for a gross error."""
    correlation: Correlation | None = None
    """The correlation of the scores."""
    inflation: float = 1.0
    """With the rows that depend on it, a row moves the fit this many times as far as alone."""

    def calibrated(self, held_out: Floats) -> "SmoothedLoss":
        """The loss whose expected curvature is the variance of its score, equation (3)."""
        tau, width = self.tau, self.bandwidth * self.scales
        above = expit(held_out / width)
        # One made-up row, which lies on the fit, keeps both sums positive.
        made_up = tau * (1 - tau)
        curvature = (self.counts @ (above * (1 - above)) + made_up) / self.bandwidth
        variance = self.counts @ (above + tau - 1) ** 2 + made_up
        density = curvature / (self.counts.sum() + 1)
        return replace(self, learning_rate=curvature / variance, density=density)

    def correlated(
        self, noise: Correlation | None, response: Callable[[Floats], Floats] = np.positive
    ) -> "SmoothedLoss":
        """The loss of a `response` to normal noise with this correlation, in units of its size."""

        def score(z: Floats) -> Floats:
            values = response(z / np.abs(z).mean())
            return expit((values - np.quantile(values, self.tau)) / self.bandwidth)

        return replace(self, correlation=noise and noise.of_scores(score))

    def blunt(self) -> "SmoothedLoss":
        """The loss at its full bandwidth, whose curvature is steady enough to extrapolate with."""
        return self if self.sharpness == 1 else replace(self, sharpness=1.0)

    @cached_property
    def precision(self) -> Floats:
        """The expected curvature of one observation at each row."""
        return self._rates * self.density / self.scales

    @cached_property
    def information(self) -> Floats:
        """The expected curvature of each row: Fisher's information, equation (4)."""
        return self.counts * self.precision

    @cached_property
    def widths(self) -> Floats:
        """The width of the kernel at each row."""
        widths = self.sharpness * self.bandwidth * self.scales
        for mass in self.point_masses:
            widths[self.y == mass] *= POINT_MASS_BANDWIDTH
        return widths

    @cached_property
    def _rates(self) -> Floats:
        scales = np.full(len(self.y), self.common_scale) if self.common_scale else self.scales
        return self.trust * self.learning_rate / scales

    def derivatives(self, fitted: Floats) -> Derivatives:
        """The loss and its first two derivatives, in forms that cannot overflow."""
        count, counts = len(fitted), np.require(self.counts, np.float64, ["C", "W"])
        residuals, scores, curvatures = self.y - fitted, np.empty(count), np.empty(count)
        arrays = residuals, counts, self._rates, self.widths, self.precision, scores, curvatures
        spans = team.spans(count, team.shares(_ROW_COST * count))
        parts = team.spread(lambda own: _derivatives(self.tau, *(a[own] for a in arrays)), spans)
        return Derivatives(sum(parts), scores, curvatures)

    def held_out(
        self, fitted: Floats, variances: Floats, curvatures: Floats | None = None
    ) -> Floats:
        """Approximate leave-one-out residuals, equation (7): a Newton step without each row.

        `variances` are those of `fitted` under a Hessian of these `curvatures`, or of `blunt`'s.
        """
        if curvatures is None:
            curvatures = self.blunt().derivatives(fitted).curvatures
        curvatures = curvatures + (self.inflation - 1) * self.precision
        leverages = np.minimum(self.together * curvatures * variances, MOST_LEVERAGE)
        pulls = self.inflation * self.together * self.derivatives(fitted).scores
        return self.y - fitted + pulls * variances / (1 - leverages)


@kernel
def _derivatives(
    tau: float,
    residuals: Floats,
    counts: Floats,
    rates: Floats,
    widths: Floats,
    precisions: Floats,
    scores: Floats,
    curvatures: Floats,
) -> float:
    """Fill the scores and curvatures, and return the loss."""
    value = 0.0
    for i in range(len(residuals)):
        rate, width, u = rates[i], widths[i], residuals[i] / widths[i]
        small = math.exp(-abs(u))
        tail = small / (1 + small)
        value += counts[i] * rate * width * ((tau - (u < 0)) * u + math.log(1 + small))
        scores[i] = rate * (tau - 0.5 + math.copysign(0.5 - tail, u))
        floor = _LEAST_CURVATURE * precisions[i] / max(abs(u) / _FAR_OFF, 1.0) ** 2
        curvatures[i] = max(rate * tail * (1 - tail) / width, floor)
    return value
