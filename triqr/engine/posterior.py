"""Laplace's approximation to the posterior under a given prior."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from triqr._core.arrays import Floats
from triqr._core.caching import cached_property
from triqr.engine.design_effects import DesignEffects, design_effects
from triqr.engine.loss import MOST_LEVERAGE, SmoothedLoss
from triqr.engine.mode import ObjectiveInMemory, find_mode
from triqr.engine.working import TINY, WorkingModel
from triqr.model.estimate import check_loss

LEAST_EDF = 1e-6
"""The floor under an edf, which is a difference of traces. Less is only rounding error."""
_STEPS_PER_ROUND = 10
"""The most steps towards the mode in a round. The next round goes on from there."""
_CLOSE = 0.1
"""A round's search ends this near to the mode, in posterior standard deviations per degree of
freedom."""
_FLEXIBLE = 0.25
"""Leave-one-out residuals use the observed Hessian once the edf exceeds this share of the rows in
the tail beyond the fit. Below it, the expected Hessian predicts as well on the cases of
`benchmarks.heuristics`."""
_FEW_ROWS = 0.2
"""A fit rests on few rows if its typical leverage is above this, which is five rows to a degree of
freedom."""
_LOW_LEVERAGE = 0.1
"""Below this mean leverage, the leverages of a similar fit are rescaled rather than computed
again."""


class Leverages(NamedTuple):
    """The share of a change in one independent observation that the fit at its row follows."""

    rows: Floats
    edf: float
    """The fit's degrees of freedom when the leverages were computed."""

    def at(self, edf: float) -> Floats:
        """The leverages, rescaled for a similar fit with `edf` degrees of freedom."""
        return self.rows * (edf / (self.edf + TINY))


@dataclass(frozen=True, eq=False)
class Posterior:
    """The posterior mode at given precisions, with the variances and leverages about it."""

    working: WorkingModel
    loss: SmoothedLoss
    penalties: Floats
    """The precision of each bend under each of its term's penalties, shape (penalties, bends)."""
    coef: Floats
    residuals: Floats
    bends: Floats
    variances: Floats
    """The posterior variance of each bend."""
    known_leverages: Leverages
    effects: DesignEffects

    def without_drift(self) -> "Posterior":
        """With residuals and bends recomputed from `coef`, free of the search's rounding errors."""
        at_mode = ObjectiveInMemory(self.working, self.loss, self.precisions, self.coef)
        return replace(self, residuals=at_mode.residuals, bends=at_mode.bends)

    @cached_property
    def precisions(self) -> Floats:
        """The precision of each bend, under all penalties together."""
        return self.penalties.sum(axis=0)

    @property
    def fitted(self) -> Floats:
        """The fit at each row."""
        return self.loss.y - self.residuals

    @cached_property
    def edf(self) -> Floats:
        """Each group's degrees of freedom beyond its unpenalized functions."""
        return group_edf(self.working, self.precisions, self.variances)

    @property
    def block_edf(self) -> Floats:
        """Each block's degrees of freedom beyond its unpenalized functions."""
        ranks = self.working.block_ranks
        lost = np.bincount(self.working.owners, self.precisions * self.variances, len(ranks))
        return np.maximum(ranks - lost, LEAST_EDF)

    @property
    def inflation(self) -> float:
        """The mean design effect over the fit's degrees of freedom."""
        return self.effects.inflation(self.working, self.edf) if self.loss.correlation else 1.0

    @property
    def leverages(self) -> Floats:
        """The leverage of one observation at each row."""
        return self.known_leverages.at(self.working.unpenalized + self.edf.sum())

    @property
    def rests_on_few_rows(self) -> bool:
        """Whether the typical degree of freedom is decided by a handful of rows."""
        shares = self.loss.counts * self.leverages
        return bool(
            shares @ (self.loss.weighting.together * self.leverages) > _FEW_ROWS * shares.sum()
        )

    @cached_property
    def held_out(self) -> Floats:
        """The residual that each row would have if it were left out, with all that depend on it."""
        leverages = self.inflation * self.loss.weighting.together * self.leverages
        return self.loss.held_out(self.residuals, leverages)

    @property
    def noise(self) -> Floats:
        """The leave-one-out residuals, less any error of interpolation on a refined mesh."""
        return self.noise_in(self.held_out)

    def noise_in(self, held_out: Floats) -> Floats:
        """The part of leave-one-out residuals that is noise."""
        nearby = self.working.neighbourhoods
        return nearby.noise(self.residuals, held_out) if nearby else held_out

    def left_out(self, loss: SmoothedLoss, residuals: Floats, is_observed: bool = False) -> Floats:
        """The leave-one-out residuals of a mode under this prior and `loss`, which may be sharper.

        If each degree of freedom has few rows in the tail beyond the fit, it matters which rows
        happen to lie within the kernel. The observed Hessian is then used in place of the expected
        one. `is_observed` forces that.
        """
        working, precisions, inflation = self.working, self.precisions, self.inflation
        beyond = min(loss.tau, 1 - loss.tau) * loss.weighting.units
        ratios: Floats | float = 1.0
        if is_observed or working.unpenalized + self.edf.sum() > _FLEXIBLE * beyond:
            curvatures = replace(loss, bandwidth=self.loss.bandwidth).curvatures(residuals)
            hessian = working.factorize(loss.counts * curvatures, precisions, is_reused=False)
            leverages = loss.precision * hessian.variances(True)
            ratios = 1 + (curvatures / loss.precision - 1) / inflation
        elif loss.weighting is self.loss.weighting:
            leverages = self.leverages
        else:
            edf = group_edf(working, precisions, working.bend_variances(loss, precisions))
            known = leverages_of(working, loss, precisions, edf, self.known_leverages)
            leverages = known.at(working.unpenalized + edf.sum())
        return loss.held_out(residuals, inflation * loss.weighting.together * leverages, ratios)

    @cached_property
    def left_out_loss(self) -> float:
        """The check loss of the leave-one-out residuals, each over its scale."""
        loss, held_out = self.loss, self.left_out(self.loss, self.residuals, is_observed=True)
        return check_loss(held_out, loss.tau, loss.counts * loss.rates)

    @property
    def interpolates(self) -> bool:
        """Whether a refined surface has over half an edf per row, and so leaves no tail to fit."""
        return bool(self.working.neighbourhoods and self.edf.sum() > self.loss.counts.sum() / 2)


def group_edf(working: WorkingModel, precisions: Floats, variances: Floats) -> Floats:
    """Each group's edf beyond its unpenalized functions: equation (8)."""
    return np.maximum(working.ranks - working.total(precisions * variances), LEAST_EDF)


def posterior_given(
    working: WorkingModel,
    loss: SmoothedLoss,
    penalties: Floats,
    coef: Floats,
    similar: Posterior | None = None,
    most_steps: int = _STEPS_PER_ROUND,
) -> Posterior:
    """The posterior under a given prior, with the search for its mode starting at `coef`.

    This costs one factorization. The leverages and the draws for the design effects cost more, so
    they are borrowed where possible from a `similar` posterior on the same working model.
    """
    precisions = penalties.sum(axis=0)
    variances = working.bend_variances(loss, precisions)
    edf = group_edf(working, precisions, variances)
    leverages = leverages_of(
        working, loss, precisions, edf, similar.known_leverages if similar else None
    )
    effects = design_effects(working, loss, precisions, similar.effects if similar else None)
    objective = ObjectiveInMemory(working, loss, precisions, coef)
    # A leave-one-out residual magnifies the mode's error by 1 / (1 - leverage).
    total_edf = working.unpenalized + edf.sum()
    enough = total_edf * (_CLOSE * (1 - min(total_edf / loss.weighting.units, MOST_LEVERAGE))) ** 2
    mode = find_mode(objective, working.factorize(loss, precisions).solve, coef, most_steps, enough)
    fields = mode.coef, objective.residuals, objective.bends, variances, leverages, effects
    return Posterior(working, loss, penalties, *fields)


def leverages_of(
    working: WorkingModel,
    loss: SmoothedLoss,
    precisions: Floats,
    edf: Floats,
    known: Leverages | None,
) -> Leverages:
    """The leverages of a fit whose groups have these `edf`, or `known` ones if those will do."""
    total = working.unpenalized + float(edf.sum())
    if known and max(total, known.edf) < _LOW_LEVERAGE * loss.weighting.units:
        return known
    return Leverages(loss.precision * working.factorize(loss, precisions).variances(True), total)
