"""The chance of an event, by an additive logistic model with the same terms and priors.

Each round is one of penalized quasi-likelihood: least squares on the working response.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from triqr._core.arrays import Flags, Floats
from triqr._core.team import team
from triqr.engine.empirical_bayes import BlockPrior, empirical_bayes, first_penalties
from triqr.engine.loss import SmoothedLoss, Weighting
from triqr.engine.posterior import Posterior, posterior_given
from triqr.engine.working import WorkingModel
from triqr.model.correlation import Correlation

_WIDE = 1000.0
"""With this bandwidth the smoothed loss is a sum of squares to six digits."""
_LEAST_VARIANCE = 0.003
"""An event's variance is held above this. Where it is certain, the steps then come to an end."""
_LONGEST_STEP = 5.0
"""No row asks for a greater change in the log odds. Newton's step overshoots where the fit is sure
and wrong. This changes the steps, and not where they end."""
_MOST_ROUNDS = 12
"""An event that a covariate decides has then reached a chance of over 0.999."""
_SETTLED = 0.002
"""Rounds end when the chances move by less than this on average."""
_FIRST_STIFFNESS = 10.0
"""The first prior outweighs the data by this much, since an event tells little."""


@team()
def fit_chance(
    working: WorkingModel,
    events: Flags,
    correlation: Correlation | None,
    start: tuple[Floats, Mapping[str, BlockPrior]] | None = None,
) -> Posterior:
    """The posterior of the log odds of the `events` at a model's rows.

    A `start` is the log odds of an earlier fit at these rows, and its priors.
    """
    dependence = working.model.dependence
    counts, together = dependence.counts, dependence.together / dependence.unit
    share = float(np.average(events, weights=counts))
    scores = correlation and correlation.of_signs(1 - share)

    def working_loss(odds: Floats) -> SmoothedLoss:
        chances = expit(odds)
        variances = np.maximum(chances * (1 - chances), _LEAST_VARIANCE)
        variances = np.maximum(variances, np.abs(events - chances) / _LONGEST_STEP)
        weighting = Weighting(counts, together, variances**-0.5)
        loss = SmoothedLoss(odds + (events - chances) / variances, weighting, 0.5, _WIDE)
        return replace(loss, learning_rate=4 * _WIDE, density=1 / (4 * _WIDE), correlation=scores)

    odds, priors = start or (np.full(len(events), logit(share)), {})
    loss = working_loss(odds)
    penalties = first_penalties(working, loss, _FIRST_STIFFNESS, priors.items(), softer=1.0)
    found = posterior_given(working, loss, penalties, np.zeros(working.design.shape[1]))
    for _ in range(_MOST_ROUNDS):
        before, found = found, empirical_bayes(found, lambda fit: working_loss(fit.fitted), 1)
        if counts @ np.abs(expit(found.fitted) - expit(before.fitted)) < _SETTLED * counts.sum():
            break
    return found
