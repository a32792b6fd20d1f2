"""The check loss, smoothed by the logistic kernel and scaled to act as a log-likelihood."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from triqr._core.arrays import Floats
from triqr._core.caching import cached_property
from triqr.model.correlation import Correlation

MOST_LEVERAGE = 0.995
"""Leverages are capped at this. A row that alone fixes a coefficient has the leverage 1, and its
leave-one-out residual would be infinite."""
POINT_MASS_BANDWIDTH = 0.02
"""Rows at a point mass get this share of the usual bandwidth. The fit then stays within a fiftieth
of the usual kernel's width of the mass."""
_LEAST_CURVATURE = 0.02
"""The floor under a row's curvature, as a share of its expected curvature. Far from the fit the
curvature vanishes, and the Hessian could become singular."""


@dataclass(frozen=True, eq=False)
class Weighting:
    """How the rows weigh against each other. Losses that share one also share ``X'WX``."""

    counts: Floats
    """How many independent observations each row is worth."""
    together: Floats
    """At each row, how many of those observations are left out together, as copies are."""
    scales: Floats
    """The size of the noise at each row, up to a factor."""
    robustness: Floats | float = 1.0
    """A factor on each row's loss, which is small for a gross error."""
    common_scale: float | None = None
    """If given, it divides every row's loss in place of that row's own scale."""

    @cached_property
    def rates(self) -> Floats:
        """What one observation's check loss is multiplied by."""
        common = self.common_scale
        return self.robustness / (np.full(len(self.scales), common) if common else self.scales)

    @cached_property
    def weights(self) -> Floats:
        """The diagonal of W, up to a factor."""
        return self.counts * self.rates / self.scales

    @cached_property
    def units(self) -> float:
        """The number of sets of observations that can be left out, one set at a time."""
        return float(np.sum(self.counts[self.counts > 0] / self.together[self.counts > 0]))

    @cached_property
    def plain(self) -> "Weighting":
        """The weighting of the exact fit, which knows nothing of the scale."""
        return replace(self, common_scale=float(np.average(self.scales, weights=self.counts)))


@dataclass(frozen=True, eq=False)
class SmoothedLoss:
    """``sum(counts * learning_rate / scales * rho(y - fitted))``, equation (2).

    Here ``rho(r) = (tau - 1) r + h log(1 + exp(r / h))`` is the check loss convolved with a
    logistic kernel of width ``h = bandwidth * scales``, equation (1).
    """

    y: Floats
    weighting: Weighting
    tau: float
    bandwidth: float
    size: float = 1.0
    """The factor on the weighting's scales."""
    least_scale: float = 0.0
    """The floor under the smallest of `scales`, which is applied when `size` is chosen."""
    learning_rate: float = 1.0
    density: float = 1.0
    """The density at zero of the residuals over their scales, as the kernel estimates it."""
    point_masses: tuple[float, ...] = ()
    """Responses that have no density to smooth. They get a much narrower kernel."""
    correlation: Correlation | None = None
    """The correlation of the scores."""

    @property
    def counts(self) -> Floats:
        """How many independent observations each row is worth."""
        return self.weighting.counts

    @property
    def scales(self) -> Floats:
        """The size of the noise at each row."""
        return self.size * self.weighting.scales

    @property
    def level(self) -> float:
        """The scalar that turns ``weighting.weights`` into `information`."""
        return self.learning_rate * self.density / self.size**2

    @property
    def precision(self) -> Floats:
        """The expected curvature of one observation's loss at each row."""
        return self.level * self.weighting.rates / self.weighting.scales

    @property
    def information(self) -> Floats:
        """The expected curvature of each row's loss: Fisher's information, equation (4)."""
        return self.level * self.weighting.weights

    @property
    def rates(self) -> Floats:
        """At each row, the factor that multiplies one observation's rho."""
        return self.learning_rate / self.size * self.weighting.rates

    @property
    def widths(self) -> Floats:
        """The width of the kernel at each row."""
        widths = self.bandwidth * self.size * self.weighting.scales
        for mass in self.point_masses:
            widths[self.y == mass] *= POINT_MASS_BANDWIDTH
        return widths

    def calibrated(self, held_out: Floats) -> "SmoothedLoss":
        """The loss whose expected curvature is the variance of its score, equation (3)."""
        counts, offset = self.counts, self.tau - 0.5
        signs = np.tanh(held_out / (2 * self.bandwidth * self.size * self.weighting.scales))
        total, first, second = counts.sum(), counts @ signs, (counts * signs) @ signs
        # One made-up row, which lies on the fit, keeps both sums positive.
        made_up = self.tau * (1 - self.tau)
        curvature = (max(total - second, 0.0) / 4 + made_up) / self.bandwidth
        variance = max(offset**2 * total + offset * first + second / 4, 0.0) + made_up
        return replace(self, learning_rate=curvature / variance, density=curvature / (total + 1))

    def correlated(
        self, noise: Correlation | None, response: Callable[[Floats], Floats] = np.positive
    ) -> "SmoothedLoss":
        """This loss with the correlation of its scores, given that of the normal `noise`.

        The loss is taken to be fitted to ``response(z)``, where z is the noise over its mean
        absolute value.
        """
        if not noise:
            return replace(self, correlation=None)

        def score(z: Floats) -> Floats:
            values = response(z / np.abs(z).mean())
            return expit((values - np.quantile(values, self.tau)) / self.bandwidth)

        return replace(self, correlation=noise.of_scores(score))

    def value(self, residuals: Floats) -> float:
        """The loss."""
        rho = (self.tau - 1) * residuals + self.widths * np.logaddexp(0, residuals / self.widths)
        return float((self.counts * self.rates) @ rho)

    def scores(self, residuals: Floats) -> Floats:
        """Minus the slope of one observation's loss in its fit: positive for a row above it."""
        return self.rates * self._slopes(residuals)

    def curvatures(self, residuals: Floats) -> Floats:
        """The second derivative of one observation's loss, kept above a floor."""
        widths = self.widths
        observed = self.rates * (1 - np.tanh(residuals / (2 * widths)) ** 2) / (4 * widths)
        return np.maximum(observed, _LEAST_CURVATURE * self.precision)

    def held_out(
        self, residuals: Floats, leverages: Floats, ratios: Floats | float = 1.0
    ) -> Floats:
        """Approximate leave-one-out residuals, equation (7): a scoring step without each row.

        `ratios` are the rows' observed curvatures over their expected ones.
        """
        odds = leverages / (1 - np.minimum(ratios * leverages, MOST_LEVERAGE))
        return residuals + odds * self._slopes(residuals) * self.scales / self.density

    def _slopes(self, residuals: Floats) -> Floats:
        return self.tau - 0.5 + np.tanh(residuals / (2 * self.widths)) / 2
