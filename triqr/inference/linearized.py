"""The linear model that stands in for a fit when the errors of its coefficients are computed.

To first order, the error of a quantile fit is that of least squares with the weights ``w f``, where
f is the density at the fit. Treating the chosen kinks as fixed would ignore that they were chosen.
So each smooth term may bend anywhere, under the prior that its smoothed fit found.
"""

import numpy as np

from triqr._core.arrays import Floats
from triqr._core.caching import cached_property
from triqr._core.outliers import bulk_range
from triqr.inference.density import DensityError
from triqr.model.estimate import Estimate
from triqr.model.model import Model
from triqr.model.smoothing.blend import OwnRows, smoothed_quantile
from triqr.model.smoothing.quantile import QuantilePosterior, posterior_at, posterior_for
from triqr.model.smoothing.working import WorkingModel
from triqr.solver.settings import Settings


class LinearizedModel:
    """Rows for the observations and for the smooth terms' penalties, of full column rank."""

    def __init__(self, model: Model, estimate: Estimate) -> None:
        self.model, self.estimate = model, estimate
        self._is_smooth = len(model.blocks) > 1

    @cached_property
    def posterior(self) -> QuantilePosterior:
        """That of the smoothed loss, with every row at its full weight."""
        if self.estimate.estimator == "smoothed":
            return posterior_for(self.model, self.estimate.tau, self.estimate.lams)
        found = posterior_at(self.model, self.estimate.tau)
        return found.rescaled(1.0, self.model.weights)

    @cached_property
    def centre(self) -> Floats:
        """The coefficients of the smoothed quantile, in units of the model's spread."""
        return smoothed_quantile(self.posterior, OwnRows(self.posterior.pilot), Settings()).coef

    @cached_property
    def working(self) -> WorkingModel:
        """The design."""
        if self._is_smooth or self.estimate.estimator == "smoothed":
            return self.posterior.own.working
        return WorkingModel(self.model, self.estimate.terms, self.estimate.redundant)

    def penalty_weights(self, data: Floats) -> Floats:
        """The prior's precisions, in the units of the observations' weights `data`."""
        if not self._is_smooth:
            return np.zeros(len(self.working.groups))
        own = self.posterior.own
        return own.precisions * (self.working.owners > 0) * data.sum() / own.loss.information.sum()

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
        gain = counts @ (roots - mean) ** 2, counts @ (roots - mean - varying) ** 2
        real = gain[0] > gain[1] * size ** ((design.shape[1] - 1) / (2 * size))
        return np.maximum(mean + real * varying, 0.4 * mean) ** 2
