"""By how much correlated rows raise the noise in each term: equation (4) of dependent-rows.md.

A term that changes slowly in time, or little within a cluster, feels all of the correlation. One
that changes from row to row feels none.
"""

import numpy as np

from triqr._core.arrays import Floats
from triqr.engine.loss import SmoothedLoss
from triqr.engine.working import WorkingModel

_PROBES = 8
"""Random directions per term. They give a design effect to within a few percent."""


def design_effects(
    working: WorkingModel, loss: SmoothedLoss, precisions: Floats, variances: Floats
) -> tuple[Floats, float]:
    """The design effect of each group, and their mean over the fit's degrees of freedom.

    The normal equations must hold the factor that gave the bends' `variances`.
    """
    effects, correlation = np.ones(len(working.kinds)), loss.correlation
    if not correlation:
        return effects, 1.0
    deviations, penalty = np.sqrt(loss.precision)[:, None], working.penalty.matrix
    probes = np.random.default_rng(0).normal(size=(len(precisions), _PROBES))
    for k in range(len(effects)):
        forces = penalty.T @ (np.sqrt(precisions * (working.groups == k))[:, None] * probes)
        moves = working.design.observed.matrix @ working.normal.solve(forces)
        effects[k] = correlation.design_effect(deviations * moves, loss.counts, loss.together)
    # Below 1, at the highest frequencies, it would reward a rough fit for being rough.
    effects = np.maximum(effects, 1.0)
    of_level = correlation.design_effect(deviations, loss.counts, loss.together)
    # Each group also stands for one unpenalized function. Any others count as independent.
    edf = 1 + np.maximum(working.ranks - working.total(precisions * variances), 0.0)
    others = max(working.design.shape[1] - working.ranks.sum() - len(edf) - 1, 0)
    return effects, float((of_level + edf @ effects + others) / (1 + edf.sum() + others))
