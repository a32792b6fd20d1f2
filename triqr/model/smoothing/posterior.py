"""Fit under a smoothed loss, and find the precision of every term at once.

With d = D b the bends, the prior is normal with a precision w per bend, so that the posterior
covariance is ``C = (X'WX + D' diag(w) D)^-1``. With v the diagonal of ``D C D'``, each round

1. takes Newton steps to the posterior mode;
2. sets w in proportion to ``1 / sqrt(d^2 + v)``: the variational form of total variation, which
   keeps real kinks sharp;
3. scales each group by ``edf / sum(w d^2)``, where ``edf = rank - sum(w v)``: Fellner and Schall's
   step towards the maximum of the marginal likelihood.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from triqr._core.arrays import Floats
from triqr.model.smoothing.loss import SmoothedLoss
from triqr.model.smoothing.working import WorkingModel

_MOST_STEPS = 4
"""Newton steps per round. The next round goes on from there."""
_MOST_CHANGE = 30.0
"""The most that a round may change a precision by: about a doubling of the bandwidth."""


@dataclass(frozen=True, eq=False)
class Posterior:
    """The mode at some precisions, and its spread."""

    loss: SmoothedLoss
    coef: Floats
    precisions: Floats
    fitted: Floats
    bends: Floats
    variances: Floats
    """Of the bends."""
    held_out: Floats
    """The residual that each observation would have if it were left out."""
    edf: Floats
    """Per group, beyond its unpenalized functions."""

    def loosened(self, working: WorkingModel) -> Floats:
        """Precisions to start another fit from: a term that is all but linear gets room to bend."""
        return self.precisions * np.minimum(self.edf, 1.0)[working.groups]


class Mode(NamedTuple):
    """Where Newton's method ended."""

    coef: Floats
    image: Floats
    """The fitted values, then the bends."""
    scores: Floats
    curvatures: Floats
    decrement: float
    """The squared length of the last step, in posterior standard deviations."""
    steps: int


def find_mode(
    working: WorkingModel,
    loss: SmoothedLoss,
    precisions: Floats,
    coef: Floats,
    most: int,
    enough: float,
) -> Mode:
    """Damped Newton steps, until the decrement is `enough`. The last Hessian stays factored."""
    design, count = working.design, working.count

    def expand(image: Floats) -> tuple[float, Floats, Floats]:
        misfit, *derivatives = loss.expand(image[:count])
        return misfit + float(precisions @ image[count:] ** 2) / 2, derivatives[0], derivatives[1]

    image, decrement, steps = design.dot(coef), np.inf, 0
    value, scores, curvatures = expand(image)
    while steps < most and decrement > enough:
        gradient = design.tdot(np.concatenate([loss.counts * scores, -precisions * image[count:]]))
        step = working.factorize(loss.counts * curvatures, precisions).solve(gradient)
        decrement, move, length, factored = (
            float(step @ gradient),
            design.dot(step),
            1.0,
            curvatures,
        )
        while (trial := expand(image + length * move))[0] > value - 0.2 * length * decrement:
            if length * decrement < 1e-12 * abs(value):  # The gain is lost in rounding.
                break
            length /= 2
        coef, image, steps = coef + length * step, image + length * move, steps + 1
        value, scores, curvatures = trial
    return Mode(coef, image, scores, factored, decrement, steps)


def at_precisions(
    working: WorkingModel, loss: SmoothedLoss, precisions: Floats, coef: Floats
) -> Posterior:
    """The posterior, from a start `coef`. The mode is found to well within its own spread."""
    count = working.count
    mode = find_mode(working, loss, precisions, coef, _MOST_STEPS, 0.5 + 0.01 * len(coef))
    # One Newton step takes an observation out. A lone row's leverage of 1 would divide by zero.
    reach = working.normal.row_variances()[:count]
    moves = (
        mode.scores
        * reach
        / np.maximum(1 - mode.curvatures * reach * np.minimum(loss.counts, 1), 0.05)
    )
    held_out = loss.y - mode.image[:count] + moves * np.minimum(loss.counts, 1)
    variances = precisions
    if len(precisions):
        variances = working.factorize(loss.information, precisions).row_variances(count) + 1e-300
    edf = np.maximum(working.ranks - working.total(precisions * variances), 1e-6)
    fitted, bends = np.split(mode.image, [count])
    return Posterior(loss, mode.coef, precisions, fitted, bends, variances, held_out, edf)


def infer(
    working: WorkingModel,
    loss_for: Callable[[Floats], SmoothedLoss],
    coef: Floats,
    precisions: Floats,
    held_out: Floats,
    rounds: int = 8,
) -> Posterior:
    """Run rounds from a start until the degrees of freedom and the information have settled.

    `loss_for` calibrates the loss on the leave-one-out residuals of the round before.
    """
    found = at_precisions(working, loss_for(held_out), precisions, coef)
    for _ in range(rounds - 1):
        before, loss = found, loss_for(found.held_out)
        found = at_precisions(working, loss, _next_precisions(working, found, loss), found.coef)
        steady = abs(np.log(loss.precision[0] / before.loss.precision[0])) < 0.1
        # An edf has a standard error of about its root, so this is far inside the noise.
        steady &= np.all(found.edf < 1.2 * before.edf + 1e-3)
        if steady and np.all(np.abs(found.edf - before.edf) < 0.1 + 0.01 * found.edf):
            break
    return found


def _next_precisions(working: WorkingModel, found: Posterior, loss: SmoothedLoss) -> Floats:
    if not len(found.precisions):
        return found.precisions
    changes = -np.log(found.bends**2 + found.variances) / 2 - np.log(found.precisions)
    ratios = found.edf / (working.total(found.precisions * found.bends**2) + 1e-300)
    levels = np.log(ratios.clip(1 / _MOST_CHANGE, _MOST_CHANGE)) - working.mean(changes)
    precisions = found.precisions * np.exp(changes + levels[working.groups])
    return working.bounded(precisions, working.balanced(loss.information))
