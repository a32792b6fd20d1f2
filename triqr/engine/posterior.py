"""Laplace's approximation to the posterior, and the precisions that the data favour."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from triqr._core.arrays import Floats
from triqr._core.caching import cached_property
from triqr.engine.design_effects import design_effects
from triqr.engine.loss import SmoothedLoss
from triqr.engine.mode import PreconditionedRows, RowsInMemory, find_mode
from triqr.engine.working import TINY, WorkingModel

_STEPS_PER_ROUND = 4
"""Newton steps in a round. The next round goes on from there."""
_CLOSE, _CLOSE_IN_ALL = 0.1, 0.7
"""In standard deviations, per coefficient and in all: a round needs its mode no closer."""
_MOST_CHANGE = 30.0
"""The most that a round may change a precision by: about a doubling of a curve's bandwidth."""
_STRAIGHT = 0.01
"""A term with this edf is stiffened no further: that would change nothing, and cost digits."""
_LEAST_NOISE = 0.1
"""The least share of a leave-one-out residual's variance that counts as noise. Less predicts no
better, and trusts gross errors."""
_MOST_EDF = 0.93
"""The most degrees of freedom per row. Nearer to interpolation the leave-one-out residuals are lost
in Newton's error."""
_LOW_LEVERAGE = 0.2
"""Below this mean leverage, each row's neighbours are enough to have their expected curvature."""
_LEAST_EDF = 1e-6
"""A difference of traces is rounding below this."""
_LARGE_EDF = 10.0
"""Beyond it, a change in an edf is judged in proportion."""
_MOST_LENGTHENING = 3.0
"""The most that extrapolation lengthens a step. It saves a tenth of the rounds on the cases of
`benchmarks.heuristics`, at the same loss."""
_SKETCH_ROUNDS = 3
"""A sketch's rounds settle the real terms. Only idle ones are still fading then."""


class Patience(NamedTuple):
    """Rounds end when no edf moves by `settled`. An edf's standard error is about its root."""

    rounds: int
    settled: float


FOR_PILOT = Patience(7, 0.3)
"""The pilot's fits may be rough, since each goes on from the one before. A third of this change
predicts no better on the cases of `benchmarks.heuristics`."""
FOR_QUANTILE = Patience(20, 0.15)
"""A fit that has not settled by then is on a ridge of the marginal likelihood."""

Calibration: TypeAlias = Callable[[Floats], SmoothedLoss]
"""From residuals of the size of the noise to the loss."""


@dataclass(frozen=True, eq=False)
class Posterior:
    """The mode at some precisions, and its spread."""

    working: WorkingModel
    loss: SmoothedLoss
    penalties: Floats
    """The precision of each bend under each of its term's penalties, shape (penalties, bends)."""
    coef: Floats
    fitted: Floats
    bends: Floats
    variances: Floats
    """The posterior variance of each bend."""
    held_out: Floats
    """The residual that each observation would have if it were left out."""
    design_effects: Floats
    """Per group, the factor by which dependence raises the noise in its bends."""

    @property
    def leverages(self) -> Floats:
        """The share of each row's leave-one-out residual that the fit takes up."""
        ratios = (self.loss.y - self.fitted) / np.where(self.held_out, self.held_out, np.inf)
        return np.where(self.held_out, 1 - ratios, 0.0)

    @property
    def interpolates(self) -> bool:
        """Whether a surface takes up most of each residual, which leaves no tail to fit."""
        return self.working.is_refined and bool(self.edf.sum() > self.loss.counts.sum() / 2)

    @property
    def noise(self) -> Floats:
        """Residuals of the size of the noise.

        A leave-one-out residual holds the error of interpolation too. Where that can be the greater
        part, its geometric mean with the fitted residual stands in, as it does in REML.
        """
        if not self.working.is_refined:
            return self.held_out
        return self.held_out * np.sqrt(np.maximum(1 - self.leverages, _LEAST_NOISE))

    @cached_property
    def precisions(self) -> Floats:
        """The precision of each bend, under all penalties together."""
        return self.penalties.sum(axis=0)

    @cached_property
    def edf(self) -> Floats:
        """Each group's degrees of freedom beyond its unpenalized functions: equation (8)."""
        lost = self.working.total(self.precisions * self.variances)
        return np.maximum(self.working.ranks - lost, _LEAST_EDF)

    @property
    def block_edf(self) -> Floats:
        """Each block's degrees of freedom beyond its unpenalized functions."""
        ranks = self.working.block_ranks
        lost = np.bincount(self.working.owners, self.precisions * self.variances, len(ranks))
        return np.maximum(ranks - lost, _LEAST_EDF)


def posterior_given(
    working: WorkingModel,
    loss: SmoothedLoss,
    penalties: Floats,
    coef: Floats,
    steps: int = _STEPS_PER_ROUND,
) -> Posterior:
    """The posterior under a given prior, from a start `coef`."""
    precisions = penalties.sum(axis=0)
    normal = working.factorize(loss.information, precisions)
    of_rows, variances = np.split(normal.row_variances() + TINY, [working.count])
    effects, inflation = design_effects(working, loss, precisions, variances)
    loss = replace(loss, inflation=inflation) if loss.correlation else loss
    as_expected = loss.information @ of_rows < _LOW_LEVERAGE * np.count_nonzero(loss.counts)
    rows = (PreconditionedRows if as_expected else RowsInMemory)(working, loss)
    mode = find_mode(rows, precisions, coef, steps, _CLOSE_IN_ALL**2 + _CLOSE**2 * len(coef))
    fitted, bends = working.fitted(mode.coef), working.penalty.dot(mode.coef)
    if as_expected:
        held_out = loss.held_out(fitted, of_rows, loss.precision)
    else:  # The last step's Hessian is still factored.
        of_rows = normal.row_variances()[: working.count]
        held_out = loss.held_out(fitted, of_rows, mode.curvature)
    return Posterior(
        working, loss, penalties, mode.coef, fitted, bends, variances, held_out, effects
    )


def first_penalties(working: WorkingModel, information: Floats) -> Floats:
    """Penalties that together weigh about as much as the data."""
    weights = working.penalty_weights**2
    balanced = working.balanced(information)
    sizes = np.array([working.mean(np.log(row / balanced + TINY), row > 0) for row in weights])
    return bounded(working, weights * np.exp(-sizes)[:, working.groups], information)


def empirical_bayes(found: Posterior, calibrate: Calibration, patience: Patience) -> Posterior:
    """Iterate from `found` to the fixed point of equations (3), (9) and (10).

    Each round calibrates the loss on the residuals of the one before, updates the prior, and finds
    the new mode. Where the steps of (10) shrink slowly, Aitken's extrapolation lengthens them.
    """
    working, (rounds, settled) = found.working, patience
    asked = taken = np.zeros((len(found.penalties), len(working.kinds)))
    for _ in range(min(rounds, _SKETCH_ROUNDS) if working.is_sketch else rounds):
        before, loss, asked_before = found, calibrate(found.noise), asked
        asked, limits = _fellner_schall(found), _step_limits(found)
        slopes = np.divide(asked_before - asked, taken, np.ones(asked.shape), where=taken != 0)
        taken = (asked / slopes.clip(1 / _MOST_LENGTHENING, 1)).clip(*limits)
        penalties = bounded(working, _updated(found, taken), loss.information)
        found = posterior_given(working, loss, penalties, found.coef)
        if _has_settled(before, found, settled):
            break
    return found


def _updated(found: Posterior, steps: Floats) -> Floats:
    """Each penalty's precisions in the shape of equation (9), with their log levels moved."""
    working, shape, updated = found.working, _reweighting(found), []
    for weights, old, step in zip(working.penalty_weights, found.penalties, steps, strict=True):
        changes = np.log((weights * shape + TINY) / (old + TINY))
        changes += (step - working.mean(changes, weights > 0))[working.groups]
        updated.append((old + TINY) * np.exp(changes) * (weights > 0))
    return np.array(updated)


def _reweighting(found: Posterior) -> Floats:
    """The normal precisions that best stand in for total variation, up to a factor: equation (9).

    A large bend gets a small one, which keeps real kinks sharp. Random effects are normal.

    Where a surface all but interpolates, each bend rests on a row or two, and would only excuse
    itself. The local scale then measures how rough the surface is nearby, and takes over.
    """
    working, groups, scales = found.working, found.working.groups, found.loss.scales
    squares = found.bends**2 + found.design_effects[groups] * found.variances
    powers = np.where(working.is_penalty & ~working.is_random[groups], 0.5, 0.0)
    if not working.is_refined:
        return squares**-powers
    share = min(found.edf.sum() / found.loss.counts.sum(), 1.0) * working.nearby.sum(axis=1)
    roughness = working.nearby @ np.log(scales / scales.mean())
    return squares ** -(powers * (1 - share)) * np.exp(-2 * share * roughness)


def _fellner_schall(found: Posterior) -> Floats:
    """Per penalty and group, the step of the log level by equation (10), within its limits."""
    working = found.working
    ranks, lost, squares = (
        np.array([working.total(penalty * per_bend) for penalty in found.penalties])
        for per_bend in (working.prior_variances(found.precisions), found.variances, found.bends**2)
    )
    edf = np.maximum(ranks - lost, _LEAST_EDF * ranks / working.ranks)
    return np.log(found.design_effects * edf / (squares + TINY) + TINY).clip(*_step_limits(found))


def _step_limits(found: Posterior) -> tuple[float, Floats]:
    """The least and greatest step: none towards interpolation, or a line, once that is near."""
    is_saturated = found.working.is_refined and found.edf.sum() > _MOST_EDF * found.working.count
    stiffest = np.log((found.edf / _STRAIGHT).clip(1, _MOST_CHANGE))
    return 0.0 if is_saturated else -np.log(_MOST_CHANGE), stiffest


def bounded(working: WorkingModel, penalties: Floats, information: Floats) -> Floats:
    """The penalties, scaled together into the range that the factor can hold."""
    precisions = penalties.sum(axis=0)
    return penalties / precisions * working.bounded(precisions, information)


def _has_settled(before: Posterior, after: Posterior, settled: float) -> bool:
    """Whether the information and each edf stand still, and no small edf is still taking off."""
    drift = np.log(after.loss.information.sum() / before.loss.information.sum())
    still = np.abs(after.edf - before.edf) < settled * (1 + after.edf / _LARGE_EDF)
    taking_off = after.edf > (1 + 2 * settled) * before.edf + settled / _LARGE_EDF**2
    return bool(abs(drift) < settled and still.all() and not taking_off.any())
