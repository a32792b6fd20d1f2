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
"""The bandwidth of the working loss. It is so wide that the loss is a sum of squares to six
digits."""
_LEAST_VARIANCE = 0.003
"""The floor under the variance p (1 - p). Without it, the steps would never end where an event is
certain."""
_LONGEST_STEP = 5.0
"""The most that a row's working response may differ from its log odds. Newton's step overshoots
where the fit is sure and wrong. The limit changes the steps, but not the solution."""
_MOST_ROUNDS = 12
"""The most rounds. By then an event that a covariate fully decides has a chance of over 0.999."""
_SETTLED = 0.002
"""Rounds end when the chances move by less than this on average."""
_FIRST_STIFFNESS = 10.0
"""The first prior outweighs the data by this factor, since a yes or no carries little
information."""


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
    base_rate = float(np.average(events, weights=counts))
    of_scores = correlation and correlation.of_signs(1 - base_rate)

    def working_loss(log_odds: Floats) -> SmoothedLoss:
        chances = expit(log_odds)
        variances = np.maximum(chances * (1 - chances), _LEAST_VARIANCE)
        variances = np.maximum(variances, np.abs(events - chances) / _LONGEST_STEP)
        weighting = Weighting(counts, together, variances**-0.5)
        loss = SmoothedLoss(log_odds + (events - chances) / variances, weighting, 0.5, _WIDE)
        return replace(
            loss, learning_rate=4 * _WIDE, density=1 / (4 * _WIDE), correlation=of_scores
        )

    log_odds, priors = start or (np.full(len(events), logit(base_rate)), {})
    loss = working_loss(log_odds)
    penalties = first_penalties(working, loss, _FIRST_STIFFNESS, priors.items(), softer=1.0)
    latest = posterior_given(working, loss, penalties, np.zeros(working.design.shape[1]))
    for _ in range(_MOST_ROUNDS):
        before, latest = (latest, empirical_bayes(latest, lambda fit: working_loss(fit.fitted), 1))
        if counts @ np.abs(expit(latest.fitted) - expit(before.fitted)) < _SETTLED * counts.sum():
            break
    return latest
