"""The linear model that stands in for a fit when the errors of its coefficients are computed.

To first order, the error of a quantile fit is that of least squares with the weights ``w f``, where
f is the density at the fit. Treating the chosen kinks as fixed would ignore that they were chosen.
So each smooth term may bend anywhere, under the prior that its smoothed fit found.
"""

import numpy as np
from scipy.special import ndtr

from triqr._core.arrays import Flags, Floats
from triqr._core.caching import cached_property
from triqr._core.outliers import bulk_range
from triqr.censoring.completion import LEAST_SHARE
from triqr.engine.quantile import QuantilePosterior, at_lambdas
from triqr.engine.settings import EngineSettings
from triqr.engine.working import TINY, WorkingModel
from triqr.estimators.blend import Blend, OwnRows, smoothed_quantile
from triqr.estimators.fitter import Fitter
from triqr.inference.density import DensityError
from triqr.model.estimate import Estimate
from triqr.solver.settings import Settings
from triqr.terms.kinds import mesh_stage

_CORNERS = 1e-3, 8.0
"""The bounds on the corner of Huber's loss, in standard deviations. Outside them his estimator is
in effect the median or the mean."""
_ROWS_PER_SCALE = 3
"""The local scale may vary only with more than this many rows per coefficient. With fewer, as in
paired data, its fit would just reproduce the sizes of the residuals."""


class LinearizedModel:
    """Rows for the observations and for the smooth terms' penalties, of full column rank."""

    def __init__(self, fitter: Fitter, estimate: Estimate) -> None:
        self._fitter, self.model, self.estimate = fitter, fitter.model, estimate
        self._is_smooth = len(self.model.blocks) > 1

    @cached_property
    def posterior(self) -> QuantilePosterior:
        """The posterior under the smoothed loss, with every row at its full weight."""
        fitted = self._fitter.posterior(self.estimate.tau)
        if self.estimate.estimator == "smoothed":
            return at_lambdas(fitted, self.estimate.lams, self.model.weights)
        return fitted.rescaled(1.0, self.model.weights)

    @cached_property
    def centre(self) -> Blend:
        """The smoothed quantile, on which bands centre; on a refined mesh, just the mode at tau."""
        posterior, at_tau = self.posterior, self.posterior.own
        if at_tau.working.neighbourhoods:
            return Blend(posterior, at_tau.coef, at_tau.variances, 0.0, 0, 0.0)
        return smoothed_quantile(posterior, OwnRows(posterior.smoothness), Settings())

    @cached_property
    def working(self) -> WorkingModel:
        """The working model, which holds the design and the penalty rows."""
        if self._is_smooth or self.estimate.estimator == "smoothed":
            return self.posterior.own.working
        return WorkingModel(
            self.model, self.estimate.terms, EngineSettings(), self.estimate.redundant
        )

    def penalty_weights(self, data: Floats) -> Floats:
        """The prior's precisions, in the units of the observations' weights `data`."""
        if not self._is_smooth:
            return np.zeros(len(self.working.groups))
        at_tau = self.posterior.own
        return (
            at_tau.precisions
            * (self.working.owners > 0)
            * data.sum()
            / at_tau.loss.information.sum()
        )

    @cached_property
    def observed_shares(self) -> Floats:
        """Near each row, the share of the information that any censoring has left."""
        model, working = self.model, self.working
        if not model.ranges:
            return np.ones(len(model.y))
        kept, counts = 1 - model.ranges.missing_information(self.estimate.tau), model.frequencies
        mean = np.average(kept, weights=counts)
        coef = working.smooth(kept - mean, counts, self.penalty_weights(counts))
        return np.clip(mean + working.design.observed.dot(coef), LEAST_SHARE, 1.0)

    @property
    def design_effects(self) -> Floats | float:
        """For each bend, the design effect of its group."""
        return self.posterior.own.effects.groups[self.working.groups] if self._is_smooth else 1.0

    @cached_property
    def is_drawn(self) -> Flags:
        """Which bends count as a draw from their prior, so that the errors include that draw.

        They are random effects, and the detail of a refined surface, which lies between its rows.
        """
        terms = self.working.terms
        return np.array([t.is_random or mesh_stage(t) == "refined" for t in terms])[
            self.working.owners
        ]

    def population_variances(self) -> Floats:
        """The prior variance of each bend that counts as drawn at random; zero for the others.

        Another sample could have drawn other levels, so this variance is noise to the remaining
        coefficients.
        """
        working = self.working
        variances = np.zeros(len(working.groups))
        if not self.is_drawn.any():
            return variances
        at_tau, random = self.posterior.own, working.is_random[working.groups]
        variances[self.is_drawn] = (self.design_effects / at_tau.precisions)[self.is_drawn]
        if self.estimate.estimator == "exact" and random.any():
            variances[random] += self._soft_threshold_losses()[random]
        return variances * self.model.spread**2

    def _soft_threshold_losses(self) -> Floats:
        """The extra variance of each normal random effect when a lasso estimates it.

        Under a lasso, the other coefficients average over the levels as Huber's estimator does,
        with its corner at the threshold, and that is less efficient than a mean.
        """
        at_tau, working = self.posterior.own, self.working
        information = working.near_bends(at_tau.loss.information) / working.bend_squares + TINY
        totals = 1 / at_tau.precisions + 1 / information
        lams = np.array([self.estimate.lams[name] for name in working.lambdas])
        gains = (lams / 2 * self.posterior.translation().learning_rates)[working.by_lambda.codes]
        corners = np.clip(gains / information / np.sqrt(totals), *_CORNERS)
        inside, density = 2 * ndtr(corners) - 1, np.exp(-(corners**2) / 2) / np.sqrt(2 * np.pi)
        squares = inside - 2 * corners * density + corners**2 * (1 - inside)
        return totals * np.maximum(squares / inside**2 - 1, 0.0)

    def local_scale(self) -> Floats:
        """How the size of the errors varies. Without smooth terms, BIC decides whether it does."""
        counts = self.model.frequencies * ~self.estimate.interpolated
        if counts.sum() < 3:
            raise DensityError
        if self._is_smooth:
            return self.posterior.own.loss.scales
        sizes = np.abs(self.model.y - self.estimate.fitted)
        roots = np.sqrt(np.minimum(sizes, bulk_range(sizes[counts > 0], 0.96)))
        mean, size, design = np.average(roots, weights=counts), counts.sum(), self.working.design
        varying = design.observed.dot(
            self.working.smooth(roots - mean, counts, self.penalty_weights(counts))
        )
        sums_of_squares = counts @ (roots - mean) ** 2, counts @ (roots - mean - varying) ** 2
        does_vary = sums_of_squares[0] > sums_of_squares[1] * size ** (
            (design.shape[1] - 1) / (2 * size)
        )
        does_vary &= size > _ROWS_PER_SCALE * design.shape[1]
        return np.maximum(mean + does_vary * varying, 0.4 * mean) ** 2
