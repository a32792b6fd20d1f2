"""By how much correlated rows raise the noise in each term: equation (4) of dependent-rows.md.

A term that changes slowly in time, or little within a cluster, feels all of the correlation. One
that changes from row to row feels none. To measure it, the fit is applied to draws of independent
scores, and to the same draws once they have been correlated.
"""

from typing import NamedTuple

import numpy as np

from triqr._core.arrays import Floats
from triqr.engine.loss import SmoothedLoss, Weighting
from triqr.engine.working import TINY, WorkingModel
from triqr.model.correlation import Correlation

_DRAWS = 16
"""The number of random draws. A design effect is a ratio of two variances from the same draws, so
this many give it to within a tenth."""


class Draws(NamedTuple):
    """Sums of X's rows times random scores. Any prior and any tau can use them."""

    weighting: Weighting
    sums: Floats
    """For the independent scores and then for their shared parts, shape (p, 2 * draws)."""
    shared: float
    """What the shared parts add to the design effect of the mean."""


class DesignEffects(NamedTuple):
    """Factors by which dependence raises a variance."""

    groups: Floats
    """The design effect of each group's bends."""
    level: float = 1.0
    """The design effect of the mean of all rows."""
    draws: Draws | None = None

    def inflation(self, working: WorkingModel, edf: Floats) -> float:
        """The mean design effect over the fit's degrees of freedom.

        A row and the rows that depend on it together move the fit this many times as far as the row
        alone would. Each group's design effect also covers one unpenalized function, such as its
        slope. Any further unpenalized functions have the design effect 1.
        """
        others = max(working.unpenalized - len(edf) - 1, 0)
        total = self.level + (1 + edf) @ self.groups + others
        return float(total / (1 + np.sum(1 + edf) + others))


def design_effects(
    working: WorkingModel, loss: SmoothedLoss, precisions: Floats, earlier: DesignEffects | None
) -> DesignEffects:
    """The design effects of a fit. The draws of `earlier` are reused for the same weighting."""
    if not (correlation := loss.correlation):
        return DesignEffects(np.ones(len(working.kinds)))
    weighting, draws = loss.weighting, earlier.draws if earlier else None
    deviations = np.sqrt(weighting.rates / weighting.scales)
    level = correlation.design_effect(deviations[:, None], weighting.counts, weighting.together)
    shared = level - correlation.nugget
    if not (draws and draws.weighting is weighting):
        draws = Draws(weighting, _drawn_sums(working, loss, correlation, deviations), shared)
    bends = working.penalty.matrix @ working.factorize(loss, precisions).solve(draws.sums)
    squares = precisions[:, None] * np.square(bends).reshape(len(bends), 2, _DRAWS).sum(axis=2)
    ratios = working.total(squares[:, 1]) / (working.total(squares[:, 0]) + TINY)
    # Draws made for other scores, as at another tau, are rescaled by one factor for all groups.
    groups = correlation.nugget + ratios * shared / (draws.shared + TINY)
    # A cluster's random intercept is meant to include the mean of that cluster's noise. Counting
    # that mean as error would shrink the intercepts to nothing where the noise is slow.
    groups[[name in working.model.cluster_intercepts for name in working.kinds]] = 1.0
    # At the highest frequencies a design effect falls below 1, which would reward a rough fit.
    return DesignEffects(np.maximum(groups, 1.0), level, draws)


def _drawn_sums(
    working: WorkingModel, loss: SmoothedLoss, correlation: Correlation, deviations: Floats
) -> Floats:
    weighting, rows = loss.weighting, working.design.observed
    # The rows take their draws in an order that does not depend on the table's.
    keys = [rows.dot(np.arange(rows.shape[1], dtype=np.float64)), loss.y]
    keys += [time.values] if (time := correlation.grouping.time) else []
    order = np.lexsort([*keys, weighting.counts == 0])
    independent = np.empty((working.count, _DRAWS))
    independent[order] = np.random.default_rng(0).standard_normal(independent.shape)
    independent *= np.sqrt(weighting.counts * weighting.together)[:, None]
    shared = correlation.shared_part(independent, weighting.counts * weighting.together)
    scores = np.hstack([independent, weighting.counts[:, None] * shared])
    return rows.matrix.T @ (deviations[:, None] * scores)
