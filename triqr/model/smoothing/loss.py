"""The check loss, smoothed by the logistic kernel and scaled to act as a log-likelihood."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from triqr._core.arrays import Floats
from triqr._core.caching import cached_property


@dataclass(frozen=True, eq=False)
class SmoothedLoss:
    """``counts * gain * ((tau - 1) u + log(1 + e^u))`` at ``u = (y - fitted) / widths``.

    With c the mean second derivative in u, and v the mean square of the first, ``gain = c / v``
    makes the expected curvature equal to the variance of the score, as it is for a likelihood.
    """

    y: Floats
    tau: float
    widths: Floats
    counts: Floats
    gain: float = 1.0
    curvature: float = 0.25

    def calibrated(self, residuals: Floats) -> "SmoothedLoss":
        """The loss with c and v measured on `residuals`. A made-up row keeps both positive."""
        tau, above = self.tau, expit(residuals / self.widths)
        curvature = self.counts @ (above * (1 - above)) + tau * (1 - tau)
        variance = self.counts @ (above + tau - 1) ** 2 + tau * (1 - tau)
        return replace(
            self, gain=curvature / variance, curvature=curvature / (self.counts.sum() + 1)
        )

    @cached_property
    def precision(self) -> Floats:
        """The expected curvature of one observation at each row."""
        return self.gain * self.curvature / self.widths**2

    @cached_property
    def information(self) -> Floats:
        """The expected curvature of each row."""
        return self.counts * self.precision

    def expand(self, fitted: Floats) -> tuple[float, Floats, Floats]:
        """The loss, and the score and the curvature of one observation at each row.

        Far from the fit the curvature vanishes. A floor under it keeps Newton's steps bounded.
        """
        u = (self.y - fitted) / self.widths
        small = np.exp(-np.abs(u))
        tail = small / (1 + small)
        value = self.counts @ ((self.tau - (u < 0)) * u + np.log1p(small))
        scores = (self.tau - 0.5 + np.copysign(0.5 - tail, u)) * self.gain / self.widths
        curvatures = np.maximum(tail * (1 - tail) / self.curvature, 0.02) * self.precision
        return self.gain * float(value), scores, curvatures
